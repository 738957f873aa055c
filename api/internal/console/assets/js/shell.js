// What surrounds every screen: navigation, the connection's state, emergencies and live audio.

import { emergencies, emergencyBanners } from './board/emergencies.js';
import { listeningBar } from './board/listening.js';
import { focusOn, h, redraw } from './lib/dom.js';
import { when } from './lib/format.js';
import { connection, system } from './lib/live.js';
import { badge, button, notice, select } from './lib/parts.js';
import { session, signOut } from './lib/session.js';
import { sections } from './routes.js';

const THEMES = [['auto', 'Auto theme'], ['light', 'Light'], ['dark', 'Dark']];
const root = document.documentElement;
root.dataset.theme = localStorage.getItem('theme') ?? 'auto';

function chooseTheme(event) {
  localStorage.setItem('theme', root.dataset.theme = event.target.value);
  redraw();
}

/** The title also shows trouble, for a tab that is not in front. */
export function windowTitle(screen) {
  const trouble = connection.lost ? 'Disconnected · ' : emergencies().length ? 'EMERGENCY · ' : '';
  return `${trouble}${screen.title} · Crosspatch`;
}

function navigation(screen) {
  const { links = [], partners = [] } = system.value ?? {};
  const down = [...links, ...partners].filter(peer => peer.state === 'down').length;
  return h('nav', { 'aria-label': 'Screens' }, sections().map(({ name, label }) =>
    h('a', { href: `#/${name}`, 'aria-current': name === screen.section && 'page' },
      label, name === 'links' && down > 0 && badge('warning', `${down} down`))));
}

function connectionState() {
  if (connection.lost) return badge('warning', 'Disconnected');
  return system.value ? badge('good', 'Live') : badge('info', 'Connecting');
}

const lostNotice = () => notice('warning', 'The connection to the server is lost. Trying again…',
  system.value && h('p', null, `What you see is from ${when(system.value.at)}, and may no longer be true.`));

export function shell(screen) {
  const { name, role, domain, version } = session.who;
  return [
    button('Skip to the content', null, () => focusOn('title'), { class: 'skip' }),
    h('header.top', null,
      h('div.brand', { title: `Crosspatch ${version}` }, h('img', { src: 'assets/icon.svg', alt: '' }), h('div', null, h('strong', null, 'Crosspatch'), h('small', null, domain))),
      navigation(screen),
      h('div.account', null,
        h('span', { id: 'connection', role: 'status' }, connectionState()),
        h('span.who', null, name === role ? name : `${name} (${role})`),
        select({ 'aria-label': 'Theme', onchange: chooseTheme }, THEMES, root.dataset.theme),
        button('Sign out', null, () => signOut()))),
    h('div.banners', { role: 'alert', 'aria-atomic': 'false', 'data-refocus': 'title' }, connection.lost && lostNotice(), emergencyBanners()),
    h('main', { key: screen.title, class: connection.lost && 'stale', 'data-refocus': 'title' }, screen.view()),
    h('div.dock', { 'data-refocus': 'title' }, screen.dock?.(), listeningBar()),
  ];
}
