// Listening to one group or regroup. It goes on from screen to screen, and through a lost connection.

import { openSocket, path } from '../lib/api.js';
import { h, paintWith, redraw } from '../lib/dom.js';
import { shortID } from '../lib/format.js';
import { icon } from '../lib/icons.js';
import { system } from '../lib/live.js';
import { button } from '../lib/parts.js';
import { obstacle, Player } from './player.js';

const RETRY_MS = 2000;

let current = null; // { id, name, state, trouble, player, socket, retry }

function connect(ear) {
  const tell = state => {
    ear.state = state;
    redraw();
  };
  ear.socket = Object.assign(openSocket(path`groups/${ear.id}/listen`), {
    binaryType: 'arraybuffer',
    onmessage({ data }) {
      if (typeof data !== 'string') return ear.player.play(data);
      const { talking, talker, talker_name: name } = JSON.parse(data);
      return tell(talking ? `${name || shortID(talker)} is talking` : 'Nobody is talking');
    },
    onclose() {
      tell('No audio: the connection is lost. Trying again…');
      ear.retry = setTimeout(connect, RETRY_MS, ear);
    },
  });
}

function release(ear) {
  clearTimeout(ear.retry);
  if (ear.socket) Object.assign(ear.socket, { onmessage: null, onclose: null }).close();
  ear.player?.close();
  ear.socket = ear.player = null;
}

function stop() {
  if (current) release(current);
  current = null;
  redraw();
}

async function start(id, name) {
  stop();
  const ear = current = { id, name, state: 'Connecting…' };
  ear.trouble = await obstacle();
  if (current === ear && !ear.trouble) {
    ear.player = new Player();
    connect(ear);
  }
  redraw();
}

// The socket of a cancelled regroup stays open, and its silence would pass for a quiet group.
paintWith(() => {
  if (!current?.player) return;
  const { byID, regroups } = system.value;
  if (byID.has(current.id) || regroups.some(({ regroup }) => regroup.id === current.id && regroup.state !== 'refused')) return;
  release(current);
  current.trouble = 'It no longer exists.';
  redraw();
});

export function listenButton(id, name) {
  const on = current?.id === id && !current.trouble;
  return button([icon('listen'), 'Listen'], name, () => on ? stop() : start(id, name), { 'aria-pressed': String(on) });
}

export const listeningBar = () => h('section', { id: 'listening', 'aria-label': 'Live audio', 'aria-live': 'polite' },
  current && h('div.bar', { class: current.trouble && 'warning' },
    icon(current.trouble ? 'warning' : 'listen'),
    h('p', null, h('strong', null, `${current.trouble ? 'Cannot listen' : 'Listening'} to ${current.name}`), h('span', null, current.trouble ?? current.state)),
    button(current.trouble ? 'Dismiss' : 'Stop listening', null, stop)));
