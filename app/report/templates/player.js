"use strict";
// A running job's page reloads itself, and the reader's place must survive that. Storage may be forbidden.
function remember(key, value) {
  try {
    if (value !== undefined) sessionStorage.setItem(location.pathname + key, JSON.stringify(value));
    return JSON.parse(sessionStorage.getItem(location.pathname + key));
  } catch {
    return null;
  }
}

for (const player of document.querySelectorAll(".player")) {
  const pictures = [...player.querySelectorAll(".screen img")];
  const slider = player.querySelector("input");
  const button = player.querySelector("button");
  const last = pictures.length - 1;
  let timer = null;

  const show = (index) => {
    slider.value = index;
    pictures.forEach((picture, other) => { picture.hidden = other !== index; });
    player.querySelector("output").textContent = pictures[index].alt;
    slider.setAttribute("aria-valuetext", pictures[index].alt);
    // A reader at the end stays with the newest picture.
    remember(player.id, index === last ? null : index);
  };
  const pause = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    show(Math.min(slider.valueAsNumber + 1, last));
    if (slider.valueAsNumber === last) pause();
  };

  slider.addEventListener("input", () => { pause(); show(slider.valueAsNumber); });
  button.addEventListener("click", () => {
    if (timer !== null) return pause();
    if (slider.valueAsNumber === last) show(0);
    button.textContent = "Pause";
    timer = setInterval(advance, 150);
  });
  const place = remember(player.id);
  if (place !== null) show(Math.min(place, last));
}

document.querySelectorAll("details").forEach((details, index) => {
  details.open = remember(`details${index}`) === true;
  details.addEventListener("toggle", () => remember(`details${index}`, details.open));
});
