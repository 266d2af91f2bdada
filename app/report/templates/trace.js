// The chosen point or region: its present value, and its history as a plot and as CSV.

const HOW_TO_CHOOSE = "To plot a point over time, click or tap it, type its coordinates, or move to the map and use the arrow keys. " +
  "For a region, drag, give both ends, or hold Shift.";

class Trace extends Figure {
  constructor(film) {
    super(one("#trace"));
    Object.assign(this, { film, corners: null, weights: [], form: one("#place") });
    this.addButton("csv", () => this.saveHistory());
    one("#arm").onclick = () => this.arm(!this.armed);
    this.form.onsubmit = (event) => {
      event.preventDefault();
      const [first, second] = ["", "2"].map((end) => film.field.mesh.axes.map((axis) => this.form["xyz"[axis] + end].valueAsNumber));
      const corners = second.every(Number.isNaN) ? [first] : [first, second];
      if (corners.flat().every(Number.isFinite)) this.choose(corners);
      else one("#readout").textContent = "Give a number for each axis; for a region, two for each.";
    };
  }

  arm(armed) {
    this.armed = armed;
    one("#arm").setAttribute("aria-pressed", armed);
    one("#maps").classList.toggle("armed", armed);
  }

  // A point, or two opposite corners of a box, which is cut to the picture. Slices move to the point.
  choose(corners) {
    const { film } = this, { mesh } = film.field, [low, high] = mesh.window;
    const within = (each, axis) => each >= low[axis] && each <= high[axis] ? each : film.rounded(clamp(each, low[axis], high[axis]), axis);
    this.corners = corners[1] ? corners.map((corner) => corner.map(within)) : corners;
    if (!corners[1] && mesh.axes.length > 2 && mesh.shows(corners[0])) film.cut = [...corners[0]];
    for (const axis of mesh.axes) ["", "2"].forEach((end, index) => { this.form["xyz"[axis] + end].value = this.corners[index]?.[axis] ?? ""; });
    this.arm(false);
    this.mesh = null;
    this.locate();
    film.draw();
  }

  get limits() { return this.corners[0].map((each, axis) => extent(this.corners.map((corner) => corner[axis]))); }

  locate() {
    const { mesh } = this.film.field;
    if (mesh === this.mesh) return;
    this.mesh = mesh;
    if (this.axes !== (this.axes = this.film.field.axes.join())) {
      this.corners = null;
      this.form.reset();
    }
    range(3).forEach((axis) => {
      const label = this.form["xyz"[axis]].parentNode;
      label.hidden = axis >= mesh.axes.length;
      if (!label.hidden) label.firstChild.textContent = this.film.axisName(axis);
    });
    const [first, second] = this.corners ?? [];
    this.weights = second ? mesh.over(...[0, 1].map((end) => this.limits.map((ends) => ends[end]))) : first ? mesh.at(first) : [];
  }

  get where() {
    const { film, corners } = this, unit = film.length ? ` ${film.length}` : "", surface = corners[0].length === 2 && film.markers.surface?.points;
    const spans = this.limits.map((ends, axis) => `${film.axisName(axis)} = ${[...new Set(ends)].map((each) => number(each, 12)).join(" to ")}${unit}`);
    if (corners[1]) return `${film.field.logarithmic ? "Geometric mean" : "Mean"} over ${spans.join(", ")}`;
    if (surface) {
      const [x, height] = corners[0], next = clamp(surface.findIndex(([at]) => at >= x) >>> 0, 1, surface.length - 1);
      const [[a, b], [c, d]] = surface.slice(next - 1);
      spans.push(`depth ${number(film.rounded(b + (d - b) * (x - a) / (c - a) - height, 1), 12)}${unit}`);
    }
    const { places, mesh } = film.field, count = mesh.nodes.length;
    for (let axis = 0; places && this.weights.length && axis < places.length / count; axis++) {
      spans.push(`${"xyz"[axis]} = ${number(film.rounded(sum(this.weights, ([node, weight]) => weight * places[axis * count + node]), 0), 12)}${unit}`);
    }
    return `At ${spans.join(", ")}`;
  }

  draw() {
    const { film } = this, { field, shown, since } = film;
    this.root.hidden = !this.weights.length;
    if (this.root.hidden) {
      one("#readout").textContent = this.corners ? `${this.where}: that is outside the picture's part of the mesh, or has no size.` : HOW_TO_CHOOSE;
      return;
    }
    const rows = this.rows = field.history(this.weights, !this.corners[1], since), now = rows.find((row) => row.frame === shown);
    const told = ([value, low, high], unit, signed) => {
      const digits = clamp(Math.floor(Math.log10(Math.abs(value / (high - low)))) + 3 || 4, signed ? 3 : 4, 7), text = (each) => number(each, digits, signed);
      return `${text(value)} ${unit}`.trim() + (Number.isNaN(low) ? "" : ` (95 %: ${text(low)} to ${text(high)})`);
    };
    const isNone = now.change[1] <= 0 && now.change[2] >= 0, seen = sum(this.weights, ([node, weight]) => weight * field.seen[node]);
    const value = field.classes.length && !this.corners[1] ? `(${field.classes[Math.round(now.value[0]) + 1]})` : told(now.value, field.unit);
    one("#readout").textContent = `${this.where}, ${shown.label}: ${field.title} ${value}.` +
      (shown === since ? "" : ` Change since ${since.label}: ${told(now.change, field.changeUnit, true)}${isNone ? ", which may be none" : ""}.`) +
      (seen < 0.3 ? " The data say little here." : "");
    this.root.classList.toggle("single", rows.length < 2);
    const key = film.mode === "change" ? "change" : "value", timed = rows.every((row) => row.frame.time !== null);
    const along = (frame) => timed ? frame.time : frame.frame, [y, low, high] = range(3).map((part) => rows.map((row) => row[key][part]));
    const place = this.chart({
      title: this.where + (key === "change" ? `, since ${since.label}` : ""),
      remark: film.remark,
      x: { label: !timed ? "frame" : field.dated ? `date, from ${rows[0].frame.label}` : "time (s)", dates: timed && field.dated },
      y: key === "change" ? { label: labelled("change", field.changeUnit) } : { label: labelled(field.title, field.unit), log: field.logarithmic },
      series: [{ x: rows.map((row) => along(row.frame)), y, low, high, colour: 0, style: "history" }],
    });
    shape(this.svg, "path", { d: `M${place(along(shown), 1)[0]} ${this.box.top}v${this.box.height}`, stroke: ACCENT });
  }

  saveHistory() {
    const { field, since } = this.film, three = (name, unit) => ["", " low", " high"].map((end) => labelled(name + end, unit));
    const head = ["frame", field.dated ? "time" : "time (s)", ...three(field.title, field.unit), ...three("change", field.changeUnit), "change since", "place", "verdict"];
    const rows = this.rows.map(({ frame, value, change }) => [
      frame.frame, field.dated && frame.time !== null ? isoDate(frame.time).replace(".000", "") : frame.time,
      ...[...value, ...change].map((each) => Number(each.toPrecision(7))), since.label, this.where, frame.verdict,
    ]);
    saveCsv(`${field.name} ${this.where.slice(0, 80)}${field.thinned ? " thinned" : ""}`, [head, ...rows]);
  }
}
