// Shows and hides the further subrows of a table's row.
for (const button of document.querySelectorAll(".more button")) {
  button.addEventListener("click", () => {
    const rows = button.closest("tbody");
    [button.textContent, button.dataset.other] = [button.dataset.other, button.textContent];
    if (!rows.classList.toggle("open")) rows.scrollIntoView({ block: "nearest" });
  });
}

// A table too wide for the window is folded: each row wraps, and each value follows its column's name.
for (const table of document.querySelectorAll(".wide table")) {
  const names = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const cell of table.querySelectorAll("td:not([colspan])")) {
    cell.dataset.column = names[cell.cellIndex];
  }
  const frame = table.parentElement;
  const fit = () => {
    frame.classList.remove("folded");
    frame.classList.toggle("folded", frame.scrollWidth > frame.clientWidth);
  };
  fit();
  addEventListener("resize", fit);
}
