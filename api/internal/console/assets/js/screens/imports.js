// Imports a list of talkgroups or radios: choose, preview, apply.

import { Problem, send } from '../lib/api.js';
import { focusOn, h, redraw } from '../lib/dom.js';
import { count, number, shortID } from '../lib/format.js';
import { system } from '../lib/live.js';
import { button, empty, explanation, field, heading, notice, select, table } from '../lib/parts.js';
import { asProblem } from '../lib/resource.js';

const KINDS = [['talkgroups', 'Talkgroups'], ['radios', 'Radios']];

// It outlasts a visit to another screen, as a long import does.
let job = null; // { kind, link, file, content, busy, progress, report, problem }

async function run(mine, dryRun) {
  Object.assign(mine, { busy: dryRun ? 'Checking' : 'Importing', progress: null, report: null, problem: null });
  redraw();
  try {
    // Read once, so that what is applied is what was previewed.
    mine.content ??= await mine.file.arrayBuffer().catch(error => {
      throw new Problem({ reason: 'invalid-file', detail: error.message });
    });
    mine.report = await send('POST', `imports/${mine.kind}`, { query: { link: mine.link, dry_run: dryRun }, body: mine.content });
  } catch (error) {
    mine.problem = asProblem(error);
  }
  mine.busy = null;
  if (job === mine) focusOn('outcome', { preventScroll: true });
}

function preview(event) {
  event.preventDefault();
  if (job?.busy) return;
  job = Object.fromEntries(new FormData(event.target));
  run(job, true);
}

function forget() {
  if (!job?.busy) job = null;
  redraw();
}

const form = links => h('form.panel.row', { onsubmit: preview, onchange: forget },
  field('List of', select({ name: 'kind' }, KINDS, job?.kind)),
  field('On the link', select({ name: 'link' }, links.map(link => [link.name, link.name]), job?.link)),
  field('File', h('input', { name: 'file', type: 'file', required: true })),
  h('button', { class: !job?.report && 'primary', 'aria-disabled': Boolean(job?.busy) }, 'Preview'));

const progress = ({ busy, file, progress: rows }) => h('div.panel', null,
  field(`${busy} ${file.name}…`, h('progress', { max: rows?.total, value: rows && (rows.done ?? 0) }), rows && `${number(rows.done ?? 0)} of ${count(rows.total, 'row')}`));

const fault = problem => explanation(problem, 'warning', problem.line && h('dl.facts', null,
  [['Line', problem.line], ['Column', problem.column], ['Value', problem.value]].map(([name, value]) =>
    value && h('div', null, h('dt', null, name), h('dd', null, value)))));

function outcome({ file, kind, report }) {
  const { dry_run: dryRun, rows, link, created, updated, unchanged, read_only: readOnly, changes = [] } = report;
  const total = created + updated;
  const tally = h('p', null, `${count(rows, 'row')} of ${kind} for ${link}: ${number(created)} new, ${number(updated)} changed, ${number(unchanged)} unchanged.`,
    readOnly > 0 && ` The configuration file declares ${number(readOnly)}, which an import cannot change.`);
  if (!dryRun) return notice('good', `Imported ${file.name}.`, tally);
  if (total === 0) return notice('good', `${file.name} would change nothing.`, tally);
  return [
    notice('info', `Preview of ${file.name}. Nothing has changed yet.`, tally,
      h('p.buttons', null, button(`Apply ${count(total, 'change')}`, null, () => run(job, false), { class: 'primary' }))),
    table('Changes', ['Line', 'Change', 'Name', 'ID'], changes.map(change =>
      ({ key: change.line, cells: [change.line, change.created ? 'New' : 'Changed', change.name, shortID(change.key)] }))),
    changes.length < total && h('p.detail', null, `These are the first ${changes.length} of ${number(total)}.`),
  ];
}

export const importsScreen = () => ({
  title: 'Imports',
  onEvent(event) {
    if (event.kind !== 'import-progress' || !job?.busy || event.link !== job.link || event.detail !== job.kind) return;
    job.progress = event;
    redraw();
  },
  view: () => [
    heading('Imports'),
    h('p.lead', null, 'Give the file as it is: talkgroups from RadioReference, trunk-recorder or DVM, or radios from RadioID or DVM. One bad row applies nothing.'),
    system.value?.links.length ? form(system.value.links) : empty(system.value ? 'Talkgroups and radios belong to a link, and none is configured.' : 'Loading…'),
    h('section.stack', { id: 'outcome', tabindex: -1, 'aria-label': 'Outcome' },
      job?.busy && progress(job), job?.problem && fault(job.problem), job?.report && outcome(job)),
  ],
});
