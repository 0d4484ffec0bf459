/** The run as observed beside its witness, with a column for each thread or task. */
import type { Finding, Step } from '../vocabulary/findings';
import { type Markup, html } from './markup';
import { whereIs } from './wording';

export const SLICE_COLOURS = 4;

function cell(step: Step, isSkipped: boolean): Markup {
  const style = isSkipped ? 'skipped' : `slice-${step.slice % SLICE_COLOURS}`;
  return html`<div class="step ${style} ${step.access !== undefined && 'access'}">
    <span>${step.action} <code>${step.text}</code></span><small title="${whereIs(step)}">${whereIs({ ...step, file: step.file?.split('/').at(-1) })} · ${isSkipped ? 'not yet run' : `slice ${step.slice + 1}`}</small></div>`;
}

function schedule(caption: string, threads: readonly string[], steps: readonly Step[]): Markup {
  const rows = steps.map(
    (step) =>
      html`<tr>${threads.map((thread) => html`<td>${thread === step.thread && cell(step, Boolean(step.skipped))}</td>`)}</tr>`,
  );
  return html`<table class="schedule"><caption>${caption}</caption><thead><tr>${threads.map((thread) => html`<th scope="col">${thread}</th>`)}</tr></thead><tbody>${rows}</tbody></table>`;
}

export function picture({ witness, accesses }: Finding): Markup {
  const steps =
    witness.steps ??
    accesses.map((access, i): Step => ({
      ...access,
      action: access.op,
      text: access.text ?? '',
      slice: 0,
      observed: access.event ?? i,
      access: i,
    }));
  const observed = steps.toSorted((a, b) => a.observed - b.observed);
  const threads = [...new Set(observed.map(({ thread }) => thread))];
  return html`<div class="picture">${schedule('As observed', threads, observed)}${schedule('Witness', threads, steps)}</div>`;
}
