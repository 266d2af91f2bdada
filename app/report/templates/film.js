// The film: which field, frame and view of it the maps show, on which colour scale, and whether it plays.

// A scale is widened so that noise does not fill it; but by no more than this in a logarithm, or so many ranges.
const MOST_WIDENING = 0.25, MOST_RANGES = 2.5;
const PERCENTAGES = [-99, -90, -80, -70, -50, -30, 0, 50, 100, 200, 500, 1000, 2000, 5000, 10000];

class Film {
  constructor() {
    Object.assign(this, { fields: [], maps: [], playing: false, paused: false, trace: new Trace(this) });
    one("#play").onclick = () => this.pause(this.playing);
    one("#frame").oninput = ({ target }) => {
      this.pause(true);
      this.show(this.field.frames[target.value]);
    };
    one("#field").onchange = ({ target }) => this.turnTo(this.fields[target.selectedIndex], true);
    one("#mode").onchange = () => this.refit();
    one("#since").onchange = ({ target }) => {
      this.chosenSince = Number(target.value);
      this.refit();
    };
  }

  get mode() { return one("#mode").value; }

  get since() { return this.field.find(this.chosenSince ?? this.field.since); }

  get fades() { return this.mode !== "uncertainty" && this.field.fades && this.field.axes.length > 1; }

  // A change is trusted only if the frame that it counts from is.
  get remark() {
    const doubt = ({ verdict }, where = "") => verdict.startsWith("not trusted") ? verdict + where : "";
    return this.field.name === "truth" ? "" : doubt(this.shown) || (this.mode === "change" ? doubt(this.since, ` in ${this.since.label}`) : "");
  }

  axisName(axis) { return this.field.places ? "s" : this.field.axes[axis]; }

  // To about a pixel, so that the coordinates which are shown are the very ones that count.
  rounded(value, axis) {
    return Number(value.toFixed(clamp(Math.ceil(2.5 - Math.log10(this.field.mesh.sides[axis])), 0, 20)));
  }

  // Takes the page's data, at first or when newer ones have come. What is paused stays.
  load({ films, markers, length }, alive) {
    const before = this.field;
    Object.assign(this, { markers, length, alive });
    const meshes = Object.fromEntries(this.fields.map(({ key, mesh }) => [key, mesh]));
    this.fields = films.map((film) => new Field(film, meshes[film.mesh] ??= new Mesh(film)));
    one("#film").hidden = !films.length;
    if (!films.length) {
      this.play(false);
      Object.assign(this, { field: null, shown: null, paused: false });
      return;
    }
    const field = this.fields.find((each) => each.name === before?.name) ?? this.fields[0];
    for (const kept of field.thinned && before?.key === field.key ? [this.shown, this.since] : []) {
      const next = field.frames.findIndex((each) => each.frame >= kept.frame);
      if (next >= 0 && field.frames[next].frame !== kept.frame) field.frames.splice(next, 0, kept);
    }
    setOptions(one("#field"), this.fields.map((each) => [each.title, each.name]), field.name);
    this.turnTo(field, !before || this.playing || before.key !== field.key);
    if (alive && !this.playing && !this.paused) this.play(true);
  }

  turnTo(field, refit) {
    const before = this.field, atEnd = !before || (this.shown === before.frames.at(-1) && (this.playing || before.name !== field.name));
    this.field = field;
    this.shown = atEnd ? field.frames.at(-1) : field.find(this.shown.frame);
    if (before?.key !== field.key) this.buildMaps();
    this.trace.locate();
    if (refit) this.refit();
    else this.draw();
  }

  // Takes the newest frame of a running job.
  add(latest) {
    const field = this.fields[0], last = field?.frames.at(-1);
    if (latest.mesh !== field?.key || latest.frame <= last.frame) return;
    field.frames.push(field.unpack(latest));
    if (field !== this.field) return;
    if (this.playing && this.shown === last) this.shown = field.frames.at(-1);
    if (this.playing) this.refit();
    else this.draw();
  }

  // Slices begin at the strongest feature that the data see.
  buildMaps() {
    const { mesh } = this.field, values = this.shown.limits[0], nodes = this.wellSeen(), solid = mesh.axes.length > 2;
    const mean = sum(nodes, (node) => values[node]) / nodes.length;
    const strongest = nodes.reduce((best, node) => Math.abs(values[node] - mean) > Math.abs(values[best] - mean) ? node : best);
    this.cut = mesh.axes.map((axis) => {
      const share = solid ? (mesh.nodes[strongest][axis] - mesh.window[0][axis]) / mesh.sides[axis] : 0.5;
      return this.rounded(mesh.window[0][axis] + clamp(share, 0.03, 0.97) * mesh.sides[axis], axis);
    });
    one("#maps").replaceChildren();
    one("#views").classList.toggle("stacked", solid || mesh.sides[0] > 1.6 * mesh.sides[1]);
    const planes = solid ? [[0, 1], [0, 2], [1, 2]] : [[0, 1]];
    this.maps = mesh.axes.length > 1 ? planes.map((axes) => new MapView(this, ...axes)) : [new CurveView(this)];
  }

  wellSeen() {
    const { mesh, seen, zones } = this.field, all = range(seen.length);
    const shown = all.filter((node) => mesh.shows(mesh.nodes[node]) && zones?.[node] !== 0);
    const least = 0.7 * extent(shown.map((node) => seen[node]))[1], found = shown.filter((node) => seen[node] >= least);
    return found.length ? found : all;
  }

  // Colours are linear in these: the unknown with the quantity's sign, its change with limits, or half its interval.
  levels(frame) {
    const { field } = this, [values, low, high] = frame.limits;
    if (this.mode === "uncertainty") return [high.map((each, node) => (each - low[node]) / 2)];
    if (this.mode === "value") return [values.map((each) => field.sign * each)];
    const [change, ...ends] = field.changes(frame, this.since).map((part) => part.map((each) => field.sign * each));
    return [change, ...(field.sign < 0 ? ends.reverse() : ends)];
  }

  // One scale for all frames, from the places that the data see.
  refit() {
    const { field } = this, { frames, logarithmic, title, unit } = field, nodes = this.wellSeen(), since = this.since.limits[0];
    const [, changes, widths] = one("#mode").options;
    [changes.disabled, widths.disabled] = [frames.length < 2, !frames.some((each) => each.bounded)];
    if (one("#mode").selectedOptions[0].disabled) one("#mode").value = "value";
    const { mode } = this, level = {
      value: ([values], node) => field.sign * values[node],
      change: ([values], node) => values[node] - since[node],
      uncertainty: ([, below, above], node) => (above[node] - below[node]) / 2,
    }[mode];
    const all = frames.map((frame) => Float32Array.from(nodes, (node) => level(frame.limits, node)).filter(Number.isFinite)).filter((each) => each.length);
    let [low, high] = all.length ? extent(all.flatMap(extent)) : [0, 0];
    const middle = mode === "change" || !all.length ? 0 : all.at(-1).sort()[all.at(-1).length >> 1];
    if (mode === "change") [low, high] = [-Math.max(high, -low), Math.max(high, -low)];
    const noise = Math.min(field.noise, logarithmic ? MOST_WIDENING : MOST_RANGES * (high - low));
    const least = Math.max(noise, logarithmic ? 0.01 : 1e-6 * Math.abs(middle) || (high > low ? 0 : 1));
    let ends = mode === "uncertainty" ? [0, high || 1] : [Math.min(low, middle - least), Math.max(high, middle + least)];
    if (logarithmic) ends = ends.map((each) => clamp(each, -200, 200));
    if (field.classes.length) ends = [-1.5, 1.5];
    const ticks = (most) => {
      if (field.classes.length) return field.classes.map((name, index) => [index - 1, name]);
      if (!logarithmic) return roundTicks(...ends, most);
      if (mode !== "change") return logTicks(...ends.map(Math.exp), most).map(([each, text]) => [Math.log(each), text]);
      const round = ends[1] > 0.7 ? PERCENTAGES : roundTicks(...ends.map((each) => 100 * Math.expm1(each)), most + 2).map(([each]) => each);
      return round.map((each) => [Math.log1p(each / 100), number(each, 4, true)]);
    };
    const [name, inUnit] = {
      value: [title, unit],
      change: [`change of ${title}`, field.changeUnit],
      uncertainty: [`95 % interval of ${title}`, logarithmic ? "× or ÷" : `± ${unit}`.trim()],
    }[mode];
    const label = labelled(mode === "change" ? `change since ${this.since.label}` : name, inUnit);
    this.scale = { ends, ticks, title: name, label, colours: unpacked(field.colours[mode], Uint8Array) };
    this.draw();
  }

  show(frame) {
    this.shown = frame;
    this.draw();
  }

  // The reader's own pause lasts. A film that has only come to the end of a stopped job goes on when the job does.
  pause(paused) {
    this.paused = paused;
    this.play(!paused);
  }

  // At the end of a running job's frames it goes on with each new one.
  play(playing) {
    this.playing = playing;
    one("#play").textContent = playing ? "Pause" : "Play";
    clearTimeout(this.timer);
    if (!playing) return;
    if (!this.alive && this.shown === this.field.frames.at(-1)) this.shown = this.field.frames[0];
    const wait = () => { this.timer = setTimeout(step, clamp(5000 / this.field.frames.length, 66, 700)); };
    const step = () => {
      const next = this.field.frames[this.field.frames.indexOf(this.shown) + 1];
      if (!next && !this.alive) return this.play(false);
      wait();
      if (next) this.show(next);
    };
    wait();
    this.refit();
  }

  draw() {
    if (!this.field) return;
    const { field, shown, mode } = this, { frames } = field, levels = this.levels(shown);
    one("#field").parentNode.hidden = this.fields.length < 2;
    one("#player").hidden = one("#since").parentNode.hidden = frames.length < 2 && !this.alive;
    Object.assign(one("#frame"), { max: frames.length - 1, value: frames.indexOf(shown), ariaValueText: shown.label });
    one("#date").textContent = field.dated && shown.time !== null ? `${shown.label} (frame ${shown.frame})` : shown.label;
    if (document.activeElement !== one("#since") || !this.alive) setOptions(one("#since"), frames.map((each) => [each.label, each.frame]), this.since.frame);
    const isMap = field.axes.length > 1, none = isMap ? "Grey: no change beyond the 95 % interval." : "";
    const change = shown.bounded ? none : "This frame has no intervals, so any change may be noise.";
    one("#about").textContent = [
      this.fades && field.seen.some((each) => each < 1) ? "It fades where the data say nothing." : "",
      { change, uncertainty: "It does not cover a wrong model that fits well." }[mode] ?? "",
      !isMap && shown.bounded && mode !== "uncertainty" ? "The band holds 95 %." : "",
      field.classes.length ? "Where the last estimate lies clearly below or above the background." : "",
      isMap && field.zones?.includes(0) ? "The water is striped." : "",
      isMap && this.markers.wells ? "Triangles are pumped wells." : "",
      field.note,
    ].join(" ");
    for (const map of this.maps) map.draw(levels, this.scale);
    this.trace.draw();
  }
}

// Changes no more of a list than it must, so that an open one stays open.
function setOptions(select, pairs, chosen) {
  pairs.forEach(([text, value], index) => {
    const option = select.options[index];
    if (option?.textContent !== text || option.value !== String(value)) select.options[index] = new Option(text, value);
  });
  select.length = pairs.length;
  select.value = chosen;
}
