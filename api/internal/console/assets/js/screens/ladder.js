// A call's steps as a ladder diagram: radios on the left, this server, then phones and partners.

import { h } from '../lib/dom.js';
import { withNames } from '../lib/format.js';
import { withFloorCause } from '../lib/reasons.js';

export const PROTOCOLS = { sip: 'SIP', floor: 'Floor', radio: 'Radio' };

// In pixels. Labels are monospaced, so that their width is known without measuring.
const GUTTER = 96;
const LANE = 250;
const BOX = 180;
const HEAD = 34;
const LINE = 16;
const GAP = 18;
const CHARACTER = 7.3;

const FAILURE = /^[4-6]\d\d |deny|revoke|skipped/i;

export const offset = (call, step) => `${(Math.max(0, new Date(step.time) - new Date(call.started)) / 1000).toFixed(3)} s`;

function wrap(text, width) {
  const n = Math.floor(width / CHARACTER);
  return text.match(new RegExp(`\\S.{0,${n - 1}}(?=\\s|$)|\\S{${n}}`, 'gu')) ?? [''];
}

/** Gives each party its x. The server is the party ''. */
function lanesOf(steps) {
  const parties = filter => new Set(steps.filter(step => step.party && filter(step)).map(step => step.party));
  const radios = parties(step => step.protocol === 'radio');
  const order = [...[...radios].reverse(), '', ...parties(step => !radios.has(step.party))];
  return new Map(order.map((party, i) => [party, GUTTER + BOX / 2 + i * LANE]));
}

function nameplate(name, x, server) {
  const letters = [...name];
  return h('g.party', { class: server && 'server' },
    h('title', null, name),
    h('rect', { x: x - BOX / 2, y: 0, width: BOX, height: HEAD, rx: 8 }),
    h('text', { x, y: 22 }, letters.length > 21 ? `${letters.slice(0, 20).join('')}…` : name));
}

const arrow = (from, to, y) => [
  h('line', { x1: from, x2: to, y1: y, y2: y }),
  h('path', { d: `M${to} ${y}l${to > from ? -9 : 9} -4.5v9z` }),
];

/** Draws a step beneath top, and says where it ends. */
function rung(call, step, lanes, name, top) {
  const server = lanes.get('');
  const xs = [...lanes.values()];
  // A step without a party went to everybody.
  const ends = (step.party ? [lanes.get(step.party)] : [xs[0], xs.at(-1)]).filter(x => x !== server);
  const leftward = ends.length > 0 && ends.at(-1) < server;
  const failure = FAILURE.test(step.text);
  const text = `${failure ? '✕ ' : ''}${withNames(withFloorCause(step.text), name)}`;
  const lines = wrap(text, Math.max(LANE, Math.abs((ends.at(-1) ?? server) - server)) - 28);
  const y = top + lines.length * LINE + 6;
  const drawing = h('g.step', { class: `${step.protocol}${failure ? ' failure' : ''}` },
    h('text.time', { x: GUTTER - 16, y: y + 4 }, offset(call, step)),
    ends.map(x => step.inbound ? arrow(x, server, y) : arrow(server, x, y)),
    !step.party && h('circle', { cx: server, cy: y, r: 4 }),
    lines.map((line, i) => h('text', { x: server + (leftward ? -14 : 14), y: top + (i + 1) * LINE, 'text-anchor': leftward ? 'end' : 'start' }, line)));
  return [drawing, y + GAP - 6];
}

const legend = () => h('p.legend', { 'aria-hidden': true },
  Object.entries(PROTOCOLS).map(([protocol, label]) =>
    h('span', null, h('svg', { width: 40, height: 12 }, h('g.step', { class: protocol }, arrow(0, 40, 6))), label)),
  h('span', null, '● To everybody'), h('span', null, '✕ Refusal'));

export function ladder(call, name) {
  const lanes = lanesOf(call.steps);
  let height = GAP / 2;
  const rungs = call.steps.map(step => {
    const [drawing, bottom] = rung(call, step, lanes, name, height);
    height = bottom;
    return drawing;
  });
  const width = GUTTER + BOX + Math.max(1, lanes.size - 1) * LANE + 8;
  return h('div.panel', null,
    legend(),
    h('div.ladder', { tabindex: 0, role: 'group', 'aria-label': 'Ladder diagram' },
      h('svg.nameplates', { width, height: HEAD, 'aria-hidden': true }, [...lanes].map(([party, x]) => nameplate(party ? name(party) : 'Crosspatch', x, !party))),
      h('svg', { width, height, role: 'img', 'aria-label': `${call.steps.length} events. The table after this lists them.` },
        [...lanes].map(([party, x]) => h('line.lifeline', { class: !party && 'server', x1: x, x2: x, y1: 0, y2: height })),
        rungs)));
}
