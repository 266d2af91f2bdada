// A field along a line, a curve or a borehole, with its band. Places are chosen on it as on a map.

class CurveView extends MapView {
  constructor(film) {
    super(film, 0);
    const { cells, nodes } = film.field.mesh, at = (node) => nodes[node][0];
    this.pieces = [];  // lists of the vertices that are joined, from left to right
    for (const [left, right] of cells.map((cell) => [...cell].sort((a, b) => at(a) - at(b))).sort((a, b) => at(a[0]) - at(b[0]))) {
      if (this.pieces.at(-1)?.at(-1) === left) this.pieces.at(-1).push(right);
      else this.pieces.push([left, right]);
    }
  }

  // For each vertex, a frame's number in the user's unit; with its limits, unless it is the uncertainty.
  numbers(frame) {
    const { field, mode, since } = this.film, limits = mode === "change" ? field.changes(frame, since) : frame.limits;
    return field.mesh.nodes.map((_, node) => {
      const own = limits.map((each) => each[node]), reach = (own[2] - own[1]) / 2;
      if (mode === "uncertainty") return [field.logarithmic ? Math.exp(reach) : reach, NaN, NaN];
      return field.inUnit(own, mode === "change" ? (each) => 100 * Math.expm1(each) : Math.exp);
    });
  }

  // One upright axis serves all frames.
  draw(_, scale) {
    const { film } = this, { field, mode, shown } = film, [[low], [high]] = field.mesh.window, log = field.logarithmic && mode === "value";
    if (scale !== this.scale) {
      const ends = field.frames.flatMap((frame) => extent(this.numbers(frame).flat().filter(Number.isFinite)));
      [this.scale, this.reach] = [scale, extent(ends.filter(Number.isFinite))];
    }
    const numbers = this.numbers(shown), series = this.pieces.map((piece) => {
      const [y, below, above] = range(3).map((part) => piece.map((node) => numbers[node][part]));
      return { x: piece.map((node) => field.mesh.nodes[node][0]), y, low: below, high: above, colour: 0, style: "line" };
    });
    const x = { label: labelled(field.axes[0], film.length), ends: [low, high], whole: false };
    this.place = this.chart({ title: `${scale.title}, ${shown.label}`, remark: film.remark, x, y: { label: scale.label, log, reach: this.reach }, series, upright: field.upright });
    if (mode === "change") shape(this.svg, "path", { d: path([low, high].map((end) => this.place(end, 0))), stroke: MUTED });
    this.outline(this.chosen = shape(this.svg, "g", { fill: "none" }), film.trace.corners);
  }

  outline(group, corners) {
    group.replaceChildren();
    const { left, top, width, height } = this.box;
    for (const [a, b] of (corners ?? []).map(([at]) => this.place(at, 1))) {
      shape(group, "path", { d: this.film.field.upright ? `M${left} ${b}h${width}` : `M${a} ${top}v${height}`, stroke: INK });
    }
  }
}
