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

// A long table has all its rows as data, and only the first few in the page.
function enliven(figure) {
  const body = figure.querySelector("tbody");
  const headings = [...figure.querySelectorAll("th")];
  const box = figure.querySelector("input");
  const count = figure.querySelector(".count");
  const most = body.rows.length;
  let rows;
  const everyRow = () => {
    const data = figure.querySelector("script");
    const inPage = () => [...body.rows].map((row) => [...row.cells].map((c) => c.textContent));
    return (rows ??= data ? JSON.parse(data.textContent) : inPage());
  };

  function show() {
    const words = (box?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
    const lowered = (row) => row.map((text) => text.toLowerCase());
    const found = everyRow().filter((row) => words.every((w) => lowered(row).join(" ").includes(w)));
    // A name that is typed whole comes before the many that only contain it.
    const exact = (row) => words.length > 0 && lowered(row).includes(words.join(" "));
    const ordered = [...found.filter(exact), ...found.filter((row) => !exact(row))];
    body.replaceChildren();
    for (const texts of ordered.slice(0, most)) {
      const row = body.insertRow();
      texts.forEach((text, column) => {
        const cell = row.insertCell();
        cell.textContent = text;
        cell.className = headings[column].className;
      });
    }
    if (count) {
      count.textContent = `${body.rows.length} of ${found.length.toLocaleString("en")} rows.`;
    }
  }

  function sortBy(heading) {
    const rising = heading.getAttribute("aria-sort") !== "ascending";
    const column = heading.cellIndex;
    const collator = new Intl.Collator("en", { numeric: true });
    const compare = (first, second) => {
      const [a, b] = [first, second].map((row) => Number(row[column].replaceAll(",", "")));
      const numeric = heading.classList.contains("n") && !Number.isNaN(a - b);
      return numeric ? a - b : collator.compare(first[column], second[column]);
    };
    headings.forEach((each) => each.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    everyRow().sort((a, b) => (rising ? compare(a, b) : compare(b, a)));
    show();
  }

  box?.addEventListener("input", show);
  for (const heading of figure.querySelectorAll(".sortable th")) {
    heading.tabIndex = 0;
    heading.addEventListener("click", () => sortBy(heading));
    heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
  }
}

document.querySelectorAll("figure:has(thead)").forEach(enliven);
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
