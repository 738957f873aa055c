// Follows the event stream, and keeps what every screen shows: the board, the links and the partners.
// Events only say when to read again, so one that is missed leaves nothing wrong.

import { get, list, request } from './api.js';
import { redraw } from './dom.js';
import { Resource, sleep } from './resource.js';

const RETRY_MS = 2000;
// Counters change without an event, and a dead connection gives none.
const POLL_MS = 5000;
// The server's heartbeat comes every 15 s.
const SILENCE_MS = 40_000;

const collator = new Intl.Collator(undefined, { numeric: true });

export const system = new Resource(async () => {
  const [board, links, partners] = await Promise.all([get('board'), list('links'), list('partners')]);
  board.groups.sort((a, b) => collator.compare(a.name ?? a.id.slice(4), b.name ?? b.id.slice(4)));
  return { ...board, links, partners, byID: new Map(board.groups.map(group => [group.id, group])), at: new Date() };
});

export const connection = { lost: false };

/** Reads server-sent events by fetch, since EventSource cannot send a token. */
async function* events(response, onActivity) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ''; ;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    onActivity();
    const lines = (rest + value).split('\n');
    rest = lines.pop();
    yield* lines.filter(line => line.startsWith('data: ')).map(line => JSON.parse(line.slice(6)));
  }
}

async function followOnce({ onEvent, onConnect }) {
  const stream = new AbortController();
  let heard = Date.now();
  const refresh = async () => {
    await system.refresh();
    if (system.problem || Date.now() - heard > SILENCE_MS) stream.abort();
  };
  const poll = setInterval(refresh, POLL_MS);
  const response = await request('GET', 'events', { signal: stream.signal }).catch(() => null);
  if (response) {
    await refresh();
    connection.lost = stream.signal.aborted;
    redraw();
    onConnect();
    for await (const event of events(response, () => { heard = Date.now(); })) {
      if (event.kind !== 'import-progress') refresh();
      onEvent(event);
    }
  }
  clearInterval(poll);
  stream.abort();
}

/** Follows the server for as long as the page is open. */
export async function follow(handlers) {
  for (;;) {
    await followOnce(handlers);
    connection.lost = true;
    redraw();
    await sleep(RETRY_MS);
  }
}
