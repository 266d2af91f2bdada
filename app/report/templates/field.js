// A field's stored numbers, with the intervals of means and of changes. It mirrors results/limits.py and mesh.py.

const DEVIATIONS = 1.959964;
const range = (count) => Array.from({ length: count }, (_, index) => index);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const sum = (values, term) => values.reduce((total, each, index) => total + term(each, index), 0);
const extent = (values) => values.reduce(([low, high], each) => [Math.min(low, each), Math.max(high, each)], [Infinity, -Infinity]);

function unpacked(text, Type = Float32Array) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = characters.charCodeAt(index);
  return new Type(bytes.buffer);
}

function halfPrecision(bits) {
  const power = (bits >> 10) & 31, digits = (bits & 1023) / 1024;
  return (bits >> 15 ? -1 : 1) * (power === 31 ? NaN : power ? (1 + digits) * 2 ** (power - 15) : digits * 2 ** -14);
}

const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];

// A simplex's size, and the function that gives a point's barycentric coordinates in it.
function simplex([origin, ...others]) {
  const [a, b, c] = others.map((corner) => origin.map((start, axis) => corner[axis] - start));
  const rows = c ? [cross(b, c), cross(c, a), cross(a, b)] : b ? [[b[1], -b[0]], [-a[1], a[0]]] : [[1]];
  const size = sum(a, (each, axis) => each * rows[0][axis]);
  const shares = (point) => {
    const found = [1];
    for (const row of rows) {
      let share = 0;
      for (let axis = 0; axis < row.length; axis++) share += row[axis] * (point[axis] - origin[axis]) / size;
      found.push(share);
      found[0] -= share;
    }
    return found;
  };
  return { size: Math.abs(size), shares };
}

// The simplices that make up the part of one where `height` is not negative.
function clipped(corners, height) {
  const heights = corners.map(height), inside = heights.findIndex((each) => each > 1e-12);
  const outside = heights.findIndex((each) => each < -1e-12);
  if (outside < 0 || inside < 0) return outside < 0 ? [corners] : [];
  const share = heights[inside] / (heights[inside] - heights[outside]);
  const cut = corners[inside].map((each, axis) => each + share * (corners[outside][axis] - each));
  return [inside, outside].flatMap((place) => clipped(corners.map((each, index) => index === place ? cut : each), height));
}

class Mesh {
  constructor({ arrays, window }) {
    const nodes = unpacked(arrays.nodes, Float64Array), cells = unpacked(arrays.cells, Uint16Array), size = window[0].length;
    this.window = window;
    this.axes = range(size);
    this.sides = this.axes.map((axis) => window[1][axis] - window[0][axis]);
    this.nodes = range(nodes.length / size).map((node) => [...nodes.subarray(size * node, size * (node + 1))]);
    this.cells = range(cells.length / (size + 1)).map((cell) => [...cells.subarray((size + 1) * cell, (size + 1) * (cell + 1))]);
  }

  corners(cell) { return cell.map((node) => this.nodes[node]); }

  shows(point) { return point.every((each, axis) => each >= this.window[0][axis] && each <= this.window[1][axis]); }

  // The cells that may reach into a box.
  near(low, high) {
    return this.cells.filter((cell) => this.axes.every((axis) =>
      cell.some((node) => this.nodes[node][axis] >= low[axis]) && cell.some((node) => this.nodes[node][axis] <= high[axis])));
  }

  // Pairs of a vertex and its weight at a point, which may lie a little beyond a curved wall. None if it is outside.
  at(point) {
    let best = -0.2, found = [];
    for (const cell of this.near(...[-0.02, 0.02].map((reach) => point.map((each, axis) => each + reach * this.sides[axis])))) {
      const shares = simplex(this.corners(cell)).shares(point);
      if (Math.min(...shares) >= best) [best, found] = [Math.min(...shares), cell.map((node, corner) => [node, shares[corner]])];
    }
    return normalised(found);
  }

  // The same for the mean over a box.
  over(low, high) {
    const weights = new Map();
    for (const cell of this.near(low, high)) {
      let pieces = [this.corners(cell)];
      const whole = simplex(pieces[0]);
      for (const axis of this.axes) {
        const scale = Math.max(this.sides[axis], 1e3 * Math.abs(low[axis]));  // above round-off, also far from the origin
        pieces = pieces.flatMap((piece) => clipped(piece, (point) => (point[axis] - low[axis]) / scale));
        pieces = pieces.flatMap((piece) => clipped(piece, (point) => (high[axis] - point[axis]) / scale));
      }
      for (const piece of pieces) {
        const shares = whole.shares(this.axes.map((axis) => sum(piece, (corner) => corner[axis]) / piece.length));
        const { size } = simplex(piece);
        cell.forEach((node, corner) => weights.set(node, (weights.get(node) ?? 0) + size * shares[corner]));
      }
    }
    return normalised([...weights]);
  }

  get wholeWindow() { return this.windowWeights ??= this.over(...this.window); }

  // For each pixel of a slice through `point`, its cell's vertices and their weights. Those are 0 outside the mesh.
  raster(across, up, point, width, height) {
    const size = this.axes.length + 1, [low, high] = this.window, at = [...point];
    const nodes = new Uint16Array(size * width * height), weights = new Float32Array(nodes.length);
    const box = [low, high].map((end) => end.map((each, axis) => axis === across || axis === up ? each : point[axis]));
    for (const cell of this.near(...box)) {
      const corners = this.corners(cell), { shares } = simplex(corners);
      const [left, right] = extent(corners.map((each) => (each[across] - low[across]) / this.sides[across] * width - 0.5));
      const [top, bottom] = extent(corners.map((each) => (high[up] - each[up]) / this.sides[up] * height - 0.5));
      for (let row = Math.max(Math.ceil(top), 0); row <= Math.min(bottom, height - 1); row++) {
        at[up] = high[up] - (row + 0.5) / height * this.sides[up];
        for (let column = Math.max(Math.ceil(left), 0); column <= Math.min(right, width - 1); column++) {
          at[across] = low[across] + (column + 0.5) / width * this.sides[across];
          const found = shares(at);
          if (!found.every((each) => each > -1e-6)) continue;
          nodes.set(cell, size * (row * width + column));
          weights.set(found, size * (row * width + column));
        }
      }
    }
    return (values) => {
      const pixels = new Float32Array(width * height);
      for (let pixel = 0; pixel < pixels.length; pixel++) {
        let value = 0, whole = 0;
        for (let index = size * pixel; index < size * (pixel + 1); index++) {
          value += weights[index] * values[nodes[index]];
          whole += weights[index];
        }
        pixels[pixel] = value / whole;
      }
      return pixels;
    };
  }
}

function normalised(pairs) {
  const kept = pairs.filter(([, weight]) => weight > 0), whole = sum(kept, ([, weight]) => weight);
  return kept.map(([node, weight]) => [node, weight / whole]);
}

// Values are of the unknown, as [value, low, high], until `inUnit` gives them as the user's quantity.
class Field {
  constructor(film, mesh) {
    const { arrays, frames, ...about } = film, draws = (text) => Float32Array.from(unpacked(text, Uint16Array), halfPrecision);
    Object.assign(this, about, { key: film.mesh, mesh, seen: unpacked(arrays.seen) });
    this.frames = frames.map((frame) => this.unpack(frame));
    this.zones = arrays.zones && unpacked(arrays.zones, Uint16Array);  // of the ground; the water's is 0
    this.places = arrays.places && unpacked(arrays.places, Float64Array);  // of a curve's vertices: all x, then all y
    this.patterns = arrays.error && {
      error: draws(arrays.error),
      resolved: unpacked(arrays.resolved),
      parts: ["blur", "noise"].map((name) => ({ deviations: unpacked(arrays[name]), draws: draws(arrays[name + "_draws"]) })),
    };
  }

  unpack({ values, reach, ...about }) {
    if (reach) about.reach = Float32Array.from(unpacked(reach, Uint16Array), halfPrecision);
    const all = unpacked(values), count = this.mesh.nodes.length, bounded = all.length > count;
    const unknown = bounded ? null : new Float32Array(count).fill(NaN);
    const own = range(3).map((part) => part && !bounded ? unknown : all.subarray(part * count, (part + 1) * count));
    return { ...about, bounded, own, limits: this.allWithShared(own) };
  }

  // Limits of a value, or of a change, with the error that all places and frames share.
  withShared([value, low, high], isChange = false) {
    const [constant, slope, pivot] = this.shared, reach = DEVIATIONS * (isChange ? slope * value : Math.hypot(constant, slope * (value - pivot)));
    return reach ? [value, value - Math.hypot(value - low, reach), value + Math.hypot(high - value, reach)] : [value, low, high];
  }

  // The same for a field, whose limits are an array each.
  allWithShared(limits, isChange = false) {
    if (!this.shared.some(Boolean)) return limits;
    const widened = range(limits[0].length).map((node) => this.withShared(limits.map((each) => each[node]), isChange));
    return range(3).map((part) => Float32Array.from(widened, (each) => each[part]));
  }

  // The frame of that number, or else the next.
  find(number) { return this.frames.find((each) => each.frame >= number) ?? this.frames.at(-1); }

  // The factors on the squares of the patterns' blur and noise, for the change from one frame to another.
  factors(now, then) {
    if (!this.patterns) return [NaN, NaN];
    if (now.factors?.then !== then) {
      const weights = this.mesh.wholeWindow, [after, before] = [now.limits[0], then.limits[0]];
      const resolved = Math.max(sum(weights, ([node, weight]) => weight * this.patterns.resolved[node] ** 2), 1e-300);
      const size = sum(weights, ([node, weight]) => weight * (after[node] - before[node]) ** 2) / resolved;
      now.factors = { then, values: [size, ((now.scatter ?? NaN) + (then.scatter ?? NaN)) / (this.scatter || 1)] };
    }
    return now.factors.values;
  }

  // The change from `before` to `after`, which is never less certain than if the two had nothing in common.
  static change(after, before, [size, scatter], [blur, noise]) {
    const change = after[0] - before[0], reach = DEVIATIONS * Math.sqrt(size * blur ** 2 + scatter * noise ** 2);
    const least = (apart) => Number.isNaN(apart) || reach < apart ? reach : apart;
    const below = least(Math.hypot(after[0] - after[1], before[2] - before[0]));
    return [change, change - below, change + least(Math.hypot(after[2] - after[0], before[0] - before[1]))];
  }

  // How far a change may be off at a vertex, where both frames have a band for theirs since the baseline. Else NaN.
  static reach(now, then, node) {
    if (!(now.reach && then.reach)) return NaN;
    const one = now.reach[node], other = then.reach[node];
    return Math.sqrt(one ** 2 + other ** 2 - one * other);
  }

  static within(change, reach) { return Number.isNaN(reach) ? change : [change[0], change[0] - reach, change[0] + reach]; }

  // At all vertices.
  changes(now, then) {
    const count = this.mesh.nodes.length, found = range(3).map(() => new Float32Array(count)), factors = this.factors(now, then);
    for (let node = 0; now !== then && node < count; node++) {
      const parts = this.patterns ? this.patterns.parts.map((each) => each.deviations[node]) : [];
      const change = Field.change(now.own.map((each) => each[node]), then.own.map((each) => each[node]), factors, parts);
      Field.within(change, Field.reach(now, then, node)).forEach((each, part) => { found[part][node] = each; });
    }
    return this.allWithShared(found, true);
  }

  // For each frame, the mean with these `weights`, and its change since the frame `then`.
  history(weights, isPoint, then) {
    const count = this.mesh.nodes.length, mean = (value) => sum(weights, ([node, weight]) => weight * value(node));
    const deviation = (value, draws) => {
      if (isPoint || !draws) return mean(value);
      const scaled = weights.map(([node, weight]) => weight * value(node));
      let squares = 0;
      for (let start = 0; start < draws.length; start += count) {
        let drawn = 0;
        for (let index = 0; index < scaled.length; index++) drawn += scaled[index] * draws[start + weights[index][0]];
        squares += drawn ** 2;
      }
      return Math.min(Math.sqrt(squares * count / draws.length), mean(value));
    };
    const meanOf = (frame) => {
      if (frame.mean?.weights !== weights) {
        const [values, low, high] = frame.own, value = mean((node) => values[node]), middle = mean((node) => (low[node] + high[node]) / 2);
        const reach = deviation((node) => (high[node] - low[node]) / 2, this.patterns?.error);
        frame.mean = { weights, limits: [value, Math.min(middle - reach, value), Math.max(middle + reach, value)] };
      }
      return frame.mean.limits;
    };
    const parts = this.patterns?.parts.map((each) => deviation((node) => each.deviations[node], each.draws)) ?? [];
    return this.frames.map((frame) => {
      const change = frame === then ? [0, 0, 0] : Field.change(meanOf(frame), meanOf(then), this.factors(frame, then), parts);
      const reach = frame !== then && frame.reach ? deviation((node) => Field.reach(frame, then, node), this.patterns?.parts[0].draws) : NaN;
      return { frame, value: this.inUnit(this.withShared(meanOf(frame)), Math.exp), change: this.inUnit(this.withShared(Field.within(change, reach), true), (each) => 100 * Math.expm1(each)) };
    });
  }

  // The change of a logarithmic quantity is in per cent.
  inUnit(limits, exponential) {
    const [value, ...ends] = limits.map((each) => this.logarithmic ? exponential(this.sign * each) + 0 : each);
    return [value, Math.min(...ends), Math.max(...ends)];
  }

  get changeUnit() { return this.logarithmic ? "%" : this.unit; }
}
