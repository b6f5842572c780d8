"use strict";
const lines = document.getElementById("lines");

// A JSON string is a TOML string too.
function list() {
  const ticked = [...document.querySelectorAll("article input:checked")];
  const entries = ticked.map((box) => {
    const why = box.parentNode.querySelector("[type=text]").value.trim() || "failed the review";
    return `${JSON.stringify(box.value)} = ${JSON.stringify(why)}`;
  });
  lines.value = ["[exclude]", ...entries, ""].join("\n");
}

document.addEventListener("input", (event) => {
  if (event.target.type === "text") event.target.parentNode.querySelector("[type=checkbox]").checked = true;
  list();
});
document.addEventListener("click", (event) => {
  if (event.target.tagName === "IMG") event.target.closest("article").querySelector("[type=checkbox]").click();
});
lines.addEventListener("focus", () => lines.select());
window.addEventListener("pageshow", list);
