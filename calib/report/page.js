// One line follows the pointer through every picture of the whole replay, and tells the time.
const times = document.querySelector("footer").dataset.times.split(",");
const plots = [...document.querySelectorAll(".whole .plot")];
const cursors = plots.map((plot) => {
  const cursor = plot.appendChild(document.createElement("div"));
  cursor.className = "cursor";
  cursor.hidden = true;
  cursor.appendChild(document.createElement("span"));
  return cursor;
});

for (const plot of plots) {
  plot.addEventListener("pointermove", (event) => {
    const box = plot.getBoundingClientRect();
    const share = Math.min(0.9999, Math.max(0, (event.clientX - box.left) / box.width));
    for (const cursor of cursors) {
      cursor.hidden = false;
      cursor.style.left = `${100 * share}%`;
      cursor.classList.toggle("late", share > 0.5);
      cursor.firstChild.textContent =
        cursor.parentNode === plot ? times[Math.floor(share * times.length)] : "";
    }
  });
  plot.addEventListener("pointerleave", () => {
    for (const cursor of cursors) cursor.hidden = true;
  });
}

// Paper cannot be clicked.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  for (const details of unfolded) details.open = true;
});
addEventListener("afterprint", () => {
  for (const details of unfolded) details.open = false;
});
