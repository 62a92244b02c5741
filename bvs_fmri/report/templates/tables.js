// Shows and hides the further subrows of a table's row.
for (const button of document.querySelectorAll(".more button")) {
  button.addEventListener("click", () => {
    const rows = button.closest("tbody");
    [button.textContent, button.dataset.other] = [button.dataset.other, button.textContent];
    if (!rows.classList.toggle("open")) rows.scrollIntoView({ block: "nearest" });
  });
}
