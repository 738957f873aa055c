// The state of the radio links and the partner systems.

import { h } from '../lib/dom.js';
import { capital, count, number, when, words } from '../lib/format.js';
import { system } from '../lib/live.js';
import { badge, empty, heading, table } from '../lib/parts.js';

const TYPES = { dvm: 'DVM network', issi: 'P25 ISSI', usrp: 'Analog, USRP', bsi: 'Analog, BSI' };

function state(peer, amiss) {
  if (peer.state === 'down') return badge('emergency', 'Down');
  return amiss ? badge('warning', 'Up, with trouble') : badge('good', 'Up');
}

const linkRow = link => ({
  key: link.name,
  cells: [
    [h('strong', null, link.name), h('p.detail', null, TYPES[link.type] ?? link.type)],
    [state(link, link.detail), link.detail && h('p', null, capital(link.detail))],
    when(link.since),
    `${number(link.received)} in, ${number(link.sent)} out`,
    link.drops ? Object.entries(link.drops).map(([cause, n]) => h('p', null, `${words(cause)}: ${number(n)}`)) : 'None',
  ],
});

const partnerRow = partner => ({
  key: partner.domain,
  cells: [
    h('strong', null, partner.domain),
    [state(partner, partner.unacknowledged), partner.detail && h('p', null, capital(partner.detail))],
    partner.trusted ? 'Yes' : 'No',
    partner.unacknowledged ? `${count(partner.unacknowledged, 'notice')} still being repeated` : 'All acknowledged',
  ],
});

const tables = ({ links, partners }) => [
  h('section', null, h('h2', null, 'Radio links'),
    links.length ? table('Radio links', ['Link', 'State', 'Since', 'Transmissions', 'Dropped'], links.map(linkRow)) : empty('No radio link is configured.')),
  h('section', null, h('h2', null, 'Partner systems'),
    partners.length ? table('Partner systems', ['Partner', 'State', 'Trusted', 'Regroup notices'], partners.map(partnerRow)) : empty('No partner is configured.')),
];

export const healthScreen = () => ({
  title: 'Links and partners',
  view: () => [heading('Links and partners'), system.value ? tables(system.value) : empty('Loading…')],
});
