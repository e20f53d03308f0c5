"""The report's style, and the script that sorts and filters its tables. Without the script every row is shown."""

STYLE = """
body{font:14px/1.5 system-ui,sans-serif;color:#1c2430;max-width:1180px;margin:2em auto;padding:0 1.5em}
h1{font-size:1.7em;margin:0;overflow-wrap:anywhere}
h2{font-size:1.25em;margin:1.6em 0 0;border-bottom:2px solid #1f5fa8;scroll-margin-top:3em}
h3{font-size:1em;margin:1.1em 0 .3em;overflow-wrap:anywhere}
nav{position:sticky;top:0;background:#fff;padding:.5em 0;display:flex;flex-wrap:wrap;gap:0 1.2em;z-index:1}
a{color:#1f5fa8}
.sub,figcaption,.source,output{color:#5b6675;font-size:.9em}
.sub,.source{margin:.2em 0}
.cards{display:flex;flex-wrap:wrap;gap:0 2.5em}
section{max-width:100%}
.scroll{overflow-x:auto}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.18em .7em;text-align:left;vertical-align:top}
td,time{white-space:nowrap}
td.w{white-space:normal;min-width:19em;overflow-wrap:anywhere}
th{border-bottom:1px solid #8a94a3;vertical-align:bottom}
th[tabindex]{cursor:pointer}
th[aria-sort=ascending]::after{content:" \\25B2"}
th[aria-sort=descending]::after{content:" \\25BC"}
tbody tr:nth-child(even){background:#f3f5f8}
.total,.sum{font-weight:600}
.headlines{display:flex;flex-wrap:wrap;gap:.6em 2.5em;margin:.8em 0}
small{font-size:.6em;font-weight:400}
dt,small{color:#5b6675}
dd{margin:0;font-size:1.6em;font-weight:600;font-variant-numeric:tabular-nums}
.n{text-align:right}
.tools{display:flex;gap:1em;align-items:center;margin:.3em 0}
input,button{font:inherit;padding:.1em .5em}
.status{padding:.6em 1em;margin:.6em 0;border-left:5px solid #2e8b57;background:#edf7f0}
.missed{border-color:#b5343c;background:#fbeeee}
li{overflow-wrap:anywhere}
figure{margin:1.3em 0;break-inside:avoid}
img{max-width:100%}
pre{background:#f3f5f8;padding:1em;white-space:pre-wrap;font-size:.85em}
summary{cursor:pointer;font-weight:600;margin:1em 0 .3em}
@media print{nav,input,button{display:none}.scroll{overflow:visible}}
"""

SCRIPT = r"""
const PAGE = 25;
const UNITS = {"": 1, "%": 0.01, pt: 0.01, bp: 1e-4, D: 1 / 365, W: 7 / 365, M: 1 / 12, Y: 1};
const words = new Intl.Collator("en", {numeric: true});

function number(text) {
  const match = /^([-+]?[\d.]+(?:e[-+]?\d+)?) ?(%|pt|bp|[DWMY]|)$/.exec(text.replaceAll(",", ""));
  return match ? match[1] * UNITS[match[2]] : NaN;
}

// Numbers come before words, and blanks last, whichever way the column is sorted.
function sorted(rows, column, sign) {
  const keyed = rows.map(row => {
    const text = row.cells[column].textContent, value = number(text);
    return {row, text, value, rank: text === "" ? 2 : isNaN(value) ? 1 : 0};
  });
  keyed.sort((a, b) => a.rank - b.rank || sign * (a.rank ? words.compare(a.text, b.text) : a.value - b.value));
  return keyed.map(own => own.row);
}

function enliven(table) {
  const body = table.tBodies[0], all = [...body.rows], headers = [...table.tHead.rows[0].cells];
  const pinned = all.filter(row => row.classList.contains("total")), others = all.slice(pinned.length);
  const [tools, filter, count, more] = ["div", "input", "output", "button"].map(tag => document.createElement(tag));
  const texts = new Map();
  let order = others, whole = false;

  function textOf(row) {
    if (!texts.has(row)) texts.set(row, [...row.cells].map(cell => cell.textContent).join(" ").toLowerCase());
    return texts.get(row);
  }

  function draw() {
    const wanted = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = [...pinned, ...order].filter(row => wanted.every(word => textOf(row).includes(word)));
    const shown = whole ? found : found.slice(0, PAGE);
    body.replaceChildren(...shown);
    count.value = `${shown.length} of ${found.length} ${wanted.length ? "matching " : ""}rows`;
    more.hidden = found.length <= PAGE;
    more.textContent = whole ? "Show fewer" : "Show all";
  }

  headers.forEach((header, column) => {
    const turns = header.classList.contains("n") ? ["descending", "ascending"] : ["ascending", "descending"];
    header.tabIndex = 0;
    header.onclick = () => {
      const next = turns[turns.indexOf(header.getAttribute("aria-sort")) + 1];
      headers.forEach(own => own.removeAttribute("aria-sort"));
      if (next) header.setAttribute("aria-sort", next);
      order = next ? sorted(others, column, next === "ascending" ? 1 : -1) : others;
      draw();
    };
    header.onkeydown = event => { if (event.key === "Enter") header.click(); };
  });
  if (all.length <= PAGE) return;
  Object.assign(filter, {type: "search", placeholder: "Filter", ariaLabel: "Filter the rows", oninput: draw});
  more.onclick = () => { whole = !whole; draw(); };
  tools.className = "tools";
  tools.append(filter, count, more);
  table.parentNode.before(tools);
  draw();
}

document.querySelectorAll("table").forEach(enliven);
"""
