export const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --text: #1c2128; --faint: #59636e; --line: #d5dae0; --code: #f1f3f6; --hit: #fff1c2; --alarm: #b42318;
  --s0: #dbeafe; --e0: #2563eb; --s1: #ffe8cc; --e1: #c2570c; --s2: #d6f5e3; --e2: #15803d; --s3: #f1e0ff; --e3: #8b3fd1; }
@media (prefers-color-scheme: dark) {
  :root { --page: #0f1318; --card: #181d24; --text: #e4e9ef; --faint: #9aa5b1; --line: #333c47; --code: #11161c; --hit: #453a12; --alarm: #ff8a80;
    --s0: #17304f; --e0: #6aa9ff; --s1: #46290f; --e1: #ffa657; --s2: #133a26; --e2: #56d38a; --s3: #35204f; --e3: #c79bff; }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0 auto; max-width: 1180px; padding: 24px; background: var(--page); color: var(--text); font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0; font-size: 18px; }
h3 { margin: 0; font-size: 15px; }
p { margin: 4px 0; }
code, pre { font: 13px/1.5 ui-monospace, Menlo, Consolas, monospace; }
small, .faint { color: var(--faint); }
form { display: flex; flex-wrap: wrap; gap: 8px; align-items: center; margin: 16px 0; }
input, select { padding: 6px 10px; border: 1px solid var(--line); border-radius: 6px; background: var(--card); color: inherit; font: inherit; }
input { flex: 1 1 240px; }
article, section { margin: 16px 0; padding: 18px; border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
section h2 { color: var(--alarm); }
.accesses { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)); gap: 14px; margin: 14px 0; }
pre { margin: 6px 0; padding: 6px 0; overflow-x: auto; border-radius: 6px; background: var(--code); overflow-wrap: normal; }
pre span { display: block; width: max-content; min-width: 100%; padding: 0 10px; }
pre .hit { background: var(--hit); }
.picture { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)); gap: 14px; align-items: start; margin: 14px 0; }
.schedule { width: 100%; table-layout: fixed; border-collapse: collapse; }
caption { padding-bottom: 4px; font-weight: 600; text-align: left; }
th { padding: 4px; border-bottom: 1px solid var(--line); color: var(--faint); font-weight: 500; }
td { padding: 3px 5px; background: linear-gradient(var(--line), var(--line)) center / 1px 100% no-repeat; }
.step { padding: 3px 8px; border-left: 4px solid; border-radius: 5px; }
.step small { display: block; font-size: 11.5px; }
.step.access span, .step.access code { font-weight: 700; }
.slice-0 { background: var(--s0); border-color: var(--e0); }
.slice-1 { background: var(--s1); border-color: var(--e1); }
.slice-2 { background: var(--s2); border-color: var(--e2); }
.slice-3 { background: var(--s3); border-color: var(--e3); }
.skipped { border: 1px dashed var(--faint); background: var(--card); color: var(--faint); }
`;

export const SCRIPT = `
const form = document.querySelector('form');
function filter() {
  const words = form.elements.words.value.toLowerCase().split(/\\s+/);
  let shown = 0;
  for (const article of document.querySelectorAll('article')) {
    const text = article.textContent.toLowerCase();
    article.hidden = !words.every((word) => text.includes(word)) || ['kind', 'evidence'].some((name) => ![article.dataset[name], ''].includes(form.elements[name].value));
    if (!article.hidden) shown++;
  }
  form.elements.shown.value = shown + ' shown';
}
form.addEventListener('input', filter);
form.addEventListener('submit', (event) => event.preventDefault());
form.elements.words.value = new URLSearchParams(location.search).get('filter') ?? '';
filter();
`;
