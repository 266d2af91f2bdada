"use strict";
// Plays a series of small pictures, and plots a clicked point or a dragged region over time.
class Film {
  constructor(root) {
    const one = (selector) => root.querySelector(selector);
    Object.assign(this, { root, one, slider: one("input"), button: one("button"), screen: one(".screen canvas") });
    this.colours = Uint8Array.from(atob(root.dataset.colours), (letter) => letter.charCodeAt(0));
    this.timer = this.region = this.anchor = null;
    this.slider.addEventListener("input", () => { this.pause(); this.show(this.slider.valueAsNumber); });
    this.button.addEventListener("click", () => (this.timer === null ? this.play() : this.pause()));
    this.screen.addEventListener("pointerdown", (event) => { this.anchor = this.pixelOf(event); this.choose(event); });
    this.screen.addEventListener("pointermove", (event) => this.anchor && this.choose(event));
    addEventListener("pointerup", () => { this.anchor = null; });
  }

  // A reader at the end stays with the newest picture, and any other with the frame that is shown.
  load(data) {
    const shown = this.data && this.slider.valueAsNumber < this.last ? this.data.frames[this.slider.value] : Infinity;
    this.data = data;
    this.pixels = Uint8Array.from(atob(data.pixels), (letter) => letter.charCodeAt(0));
    this.last = this.slider.max = data.frames.length - 1;
    const [left, right, bottom, top] = data.extent;
    this.one(".screen").style.setProperty("--aspect", (right - left) / (top - bottom));
    [".low", ".high"].forEach((end, index) => { this.one(end).textContent = Film.number(data.limits[index]); });
    const place = data.frames.findIndex((frame) => frame >= shown);
    this.trace();
    this.show(place < 0 ? this.last : place);
  }

  static number(value) { return String(Number(value.toPrecision(3))); }

  show(index) {
    const { side, frames, times } = this.data;
    const image = new ImageData(side, side);
    this.pixels.subarray(index * side * side, (index + 1) * side * side).forEach((value, pixel) => {
      if (value) image.data.set(this.colours.subarray(4 * value, 4 * value + 4), 4 * pixel);
    });
    this.screen.width = this.screen.height = side;
    this.screen.getContext("2d").putImageData(image, 0, 0);
    this.slider.value = index;
    const label = `frame ${frames[index]}` + (times && times[index] !== null ? `, ${Number(times[index].toFixed(3))} s` : "");
    this.one("output").textContent = label;
    this.slider.setAttribute("aria-valuetext", label);
    if (this.region) this.one(".now").setAttribute("d", `M${this.across[index]} 0V100`);
    this.root.dispatchEvent(new Event("shown"));
  }

  play() {
    if (this.slider.valueAsNumber === this.last) this.show(0);
    this.button.textContent = "Pause";
    this.timer = setInterval(() => {
      this.show(Math.min(this.slider.valueAsNumber + 1, this.last));
      if (this.slider.valueAsNumber === this.last) this.pause();
    }, Math.max(20, Math.min(150, 8000 / this.last)));
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    this.button.textContent = "Play";
  }

  pixelOf(event) {
    const box = this.screen.getBoundingClientRect();
    const shares = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
    return shares.map((share) => Math.max(0, Math.min(Math.floor(share * this.data.side), this.data.side - 1)));
  }

  choose(event) {
    const corner = this.pixelOf(event);
    this.region = [0, 1].map((axis) => [this.anchor[axis], corner[axis]].sort((a, b) => a - b));
    this.trace();
    this.show(this.slider.valueAsNumber);
  }

  trace() {
    if (!this.region) return;
    const { side, frames, times, limits, extent } = this.data;
    const [[left, right], [top, bottom]] = this.region;
    const inside = [];
    for (let line = top; line <= bottom; line++) {
      for (let column = left; column <= right; column++) if (this.pixels[line * side + column]) inside.push(line * side + column);
    }
    const box = { left, top, width: right - left + 1, height: bottom - top + 1 };
    for (const [key, value] of Object.entries(box)) this.one(".region").style[key] = `${100 * value / side}%`;
    this.one(".trace").hidden = this.one(".region").hidden = !inside.length;
    const clock = times && !times.includes(null) && times[this.last] > times[0] ? times : frames;
    this.across = clock.map((time) => 100 * (time - clock[0]) / (clock[this.last] - clock[0] || 1));
    if (!inside.length) return;
    const means = frames.map((_, row) => inside.reduce((sum, pixel) => sum + this.pixels[row * side * side + pixel], 0) / inside.length);
    this.values = means.map((mean) => limits[0] + (limits[1] - limits[0]) * (mean - 1) / 254);
    this.one(".curve").setAttribute("points", means.map((mean, row) => `${this.across[row]},${100 - 100 * (mean - 1) / 254}`).join(" "));
    const x = extent[0] + (extent[1] - extent[0]) * (left + right + 1) / 2 / side;
    const y = extent[3] - (extent[3] - extent[2]) * (top + bottom + 1) / 2 / side;
    const [first, final] = [clock[0], clock[this.last]].map((time) => (clock === times ? `${Film.number(time)} s` : `frame ${time}`));
    const range = [Math.min, Math.max].map((pick) => Film.number(pick(...this.values))).join(" to ");
    this.one(".trace p").textContent = `${inside.length > 1 ? "The mean around" : "At"} (${Film.number(x)}, ${Film.number(y)}), `
      + `from ${first} to ${final}, on the colour scale's range: ${range}.`;
  }
}
