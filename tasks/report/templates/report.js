"use strict";

function draw(figure) {
  const { data, layout } = JSON.parse(figure.querySelector("script").textContent);
  const shared = {
    height: 340,
    margin: { t: 28, l: 10, r: 12, b: 10 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#14202b" },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  };
  const chart = figure.querySelector(".chart");
  chart.style.height = `${layout.height || shared.height}px`;
  // The toolbar has a button that would send the chart to Plotly's cloud.
  const config = { responsive: true, displayModeBar: false };
  return Plotly.newPlot(chart, data, { ...shared, ...layout }, config);
}

function sortBy(heading) {
  const table = heading.closest("table");
  const rising = heading.getAttribute("aria-sort") !== "ascending";
  const texts = (row) => row.cells[heading.cellIndex].textContent;
  const compare = (first, second) => {
    const [a, b] = [first, second].map((row) => Number(texts(row).replaceAll(",", "")));
    const numeric = heading.classList.contains("n") && !Number.isNaN(a - b);
    return numeric ? a - b : texts(first).localeCompare(texts(second), "en", { numeric: true });
  };
  table.querySelectorAll("th").forEach((each) => each.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort((a, b) => (rising ? compare(a, b) : compare(b, a))));
}

function search(box) {
  const words = box.value.toLowerCase().split(/\s+/);
  for (const row of box.parentElement.querySelector("tbody").rows) {
    const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
}

for (const heading of document.querySelectorAll(".sortable th")) {
  heading.tabIndex = 0;
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
}
for (const box of document.querySelectorAll("input[type=search]")) {
  box.addEventListener("input", () => search(box));
}
function noteWidth() {
  const paper = 680; // A4 within its margins, in CSS pixels
  const { offsetWidth, style } = document.body;
  style.setProperty("--drawn-width", `${offsetWidth}px`);
  style.setProperty("--print-zoom", Math.min(1, paper / offsetWidth));
}
addEventListener("resize", noteWidth);
addEventListener("beforeprint", () => {
  document.querySelectorAll("details").forEach((each) => (each.open = true));
});
noteWidth();
Promise.all([...document.querySelectorAll(".drawn")].map(draw)).then(() => {
  document.body.dataset.drawn = "yes";
});
