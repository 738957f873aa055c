// What several screens are made of. A tone is good, warning, emergency or info.

import { h } from './dom.js';
import { withNames } from './format.js';
import { icon } from './icons.js';
import { plainly } from './reasons.js';

const toneIcon = tone => icon(tone === 'good' ? 'check' : tone);

export const badge = (tone, text) => h('span.badge', { class: tone }, toneIcon(tone), text);

export const notice = (tone, headline, ...more) =>
  h('div.notice', { class: tone }, toneIcon(tone), h('div', null, h('strong', null, headline), more));

/** A reason in plain words, then the server's own account of it. */
export const explanation = ({ reason, detail }, tone = 'warning', ...more) =>
  notice(tone, plainly(reason), more, h('p.detail', null, detail && detail !== reason && `${withNames(detail)} `, h('code', null, reason)));

/** Holds a problem when there is one, so that a screen reader says it. */
export const alertOf = problem => h('div', { role: 'alert' }, problem && explanation(problem));

/** A button whose label, to a screen reader, also names what it acts on. */
export const button = (label, subject, onclick, props) =>
  h('button', { type: 'button', onclick, ...props }, label, subject && h('span.unseen', null, `: ${subject}`));

export const field = (label, control, hint) =>
  h('label.field', null, h('span', null, label), control, hint && h('small', null, hint));

/** Options are [value, label]. */
export const select = (props, options, chosen) =>
  h('select', props, options.map(([value, label]) => h('option', { key: value, value, selected: value === chosen }, label)));

export const heading = (title, ...tools) =>
  h('div.heading', null, h('h1', { id: 'title', tabindex: -1 }, title), h('div.tools', null, tools));

export const empty = (...text) => h('p.empty', null, text);

/** Shows a resource's value, or why there is none. */
export const loaded = (resource, view) =>
  [alertOf(resource.problem), resource.value ? view(resource.value) : !resource.problem && empty('Loading…')];

/** Rows are { key, cells }. On a narrow screen each becomes a card. */
export const table = (caption, columns, rows) =>
  h('table', null,
    h('caption.unseen', null, caption),
    h('thead', null, h('tr', null, columns.map(name => h('th', { scope: 'col' }, name)))),
    h('tbody', null, rows.map(({ key, cells }) =>
      h('tr', { key }, cells.map((cell, i) => h('td', { 'data-column': columns[i] }, h('div', null, cell)))))));
