import { createHash } from 'node:crypto';
import type { Access, Finding } from '../vocabulary/findings';
import { Markup, html } from './markup';
import { SCRIPT, STYLE } from './page-assets';
import { picture } from './picture';
import type { Failure, Report } from './report';
import { Sources } from './source';
import {
  KINDS,
  adviceOf,
  captionsOf,
  evidenceOf,
  originText,
  plural,
  titleOf,
  titleOfFailure,
  whereIs,
} from './wording';

const DATA_START = '<script type="application/json" id="report">';

function code({ file, line, column }: Partial<Access>, sources: Sources): Markup | false {
  const frame = file && line ? sources.frame(file, line, column ?? 1, 2) : [];
  const width = String(frame.at(-1)?.number).length;
  return (
    frame.length > 0 &&
    html`<pre>${frame.map((row) => html`<span class="${row.column !== undefined && 'hit'}">${String(row.number).padStart(width)}  ${row.text}</span>`)}</pre>`
  );
}

function accessCard(access: Partial<Access>, caption: string, shown: Partial<Access>, sources: Sources): Markup {
  return html`<div><h3>${caption}</h3><small>${access.name && `in ${access.name}, `}${whereIs(access)}${shown !== access && `, from ${whereIs(shown)}`}</small>${code(shown, sources)}
    ${access.stack?.map((place) => html`<p><small>called from ${place.name && `${place.name}, `}${whereIs(place)}</small></p>`)}</div>`;
}

function findingCard(finding: Finding, sources: Sources): Markup {
  const { kind, evidence, id, accesses, waited, tests, origins = {}, hint, replay } = finding;
  const captions = captionsOf(finding);
  const cards = accesses.map((access, i) =>
    accessCard(access, captions[i], kind === 'deadlock' ? (access.stack?.[0] ?? access) : access, sources),
  );
  if (waited) cards.splice(1, 0, accessCard(waited, 'It waits', waited, sources));
  return html`<article id="finding-${id}" data-kind="${kind}" data-evidence="${evidence}">
    <h2>${titleOf(finding)}</h2>
    <p class="faint">${evidenceOf(finding)} · <code>${id}</code>${finding.known && ' · in the baseline'}${tests?.map(({ name }) => ` · test: ${name}`)}</p>
    <div class="accesses">${cards}</div>
    ${picture(finding)}
    ${Object.entries(origins).map(([thread, origin]) => html`<p class="faint">${originText(thread, origin)}</p>`)}
    ${adviceOf(finding) && html`<p><b>Fix:</b> ${adviceOf(finding)}</p>`}${hint && html`<p>${hint}</p>`}
    ${replay && html`<p><b>Replay:</b> <code>${replay}</code></p>`}
  </article>`;
}

function failureCard(failure: Failure, sources: Sources): Markup {
  const { output, replay, lines = [], places = [] } = failure;
  return html`<section><h2>${titleOfFailure(failure)}</h2>
${lines.map((line) => html`<p>${line}</p>`)}${places.map((place) => html`<small>${place.file}:${place.line}</small>${code(place, sources)}`)}
<pre><span>${output}</span></pre><p><b>Repeat:</b> <code>${replay}</code></p></section>`;
}

function choices(name: string, label: string, options: [value: string, text: string][]): Markup {
  return html`<select name="${name}" aria-label="${name}"><option value="">${label}</option>${options.map(([value, text]) => html`<option value="${value}">${text}</option>`)}</select>`;
}

/** One page that needs nothing else, and may load nothing else. */
export function formatHtml(report: Report, root: string): string {
  const { findings, limits, stats, failures = [] } = report;
  const sources = new Sources(root);
  const allowed = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src ${allowed(STYLE)}; script-src ${allowed(SCRIPT)}">
<title>slice-agent: ${plural(findings.length, 'finding')}</title><style>${new Markup(STYLE)}</style></head>
<body><h1>slice-agent: ${plural(findings.length, 'finding')}</h1>
<p class="faint">${plural(stats.events, 'event')}, ${plural(stats.threads, 'thread')}, ${plural(stats.tasks, 'task')}${limits.length === 0 && '. Everything that ran was checked.'}</p>
${limits.length > 0 && html`<section><h2>Not checked</h2><ul>${limits.map((limit) => html`<li>${limit}</li>`)}</ul></section>`}
${failures.map((failure) => failureCard(failure, sources))}
<form><input type="search" name="words" placeholder="Filter by file, name or test" aria-label="Filter">
${choices('kind', 'Any kind', Object.entries(KINDS))}${choices(
    'evidence',
    'Any evidence',
    ['observed', 'predicted', 'confirmed'].map((name) => [name, name]),
  )}<output name="shown" class="faint"></output></form>
${findings.map((finding) => findingCard(finding, sources))}
${new Markup(`${DATA_START}${JSON.stringify(report).replaceAll('<', '\\u003c')}</script>`)}
<script>${new Markup(SCRIPT)}</script></body></html>
`.source;
}

export function embeddedInHtml(page: string): unknown {
  const start = page.indexOf(DATA_START) + DATA_START.length;
  return JSON.parse(page.slice(start, page.indexOf('</script>', start)));
}
