// The REST API. Paths are relative, so that a proxy may put the console under a prefix.

import { session, signOut } from './session.js';

const READ_TIMEOUT_MS = 15_000;

/** A problem+json answer, or the lack of any answer. */
export class Problem extends Error {
  constructor(fields) {
    super(fields.detail);
    Object.assign(this, fields);
  }
}

const noAnswer = () => new Problem({ reason: 'no-answer' });

/** Tags a template: path`groups/${id}` escapes the ID. */
export const path = (parts, ...ids) => String.raw(parts, ...ids.map(encodeURIComponent));

/** Returns the response if it is a success, and otherwise throws a Problem. */
export async function request(method, route, { query = {}, json, body = JSON.stringify(json), headers, signal } = {}) {
  const url = new URL(`v1/${route}`, document.baseURI);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  // A header carries bytes, and the server compares UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(session.token));
  const response = await fetch(url, { method, body, signal, headers: { ...headers, Authorization: `Bearer ${token}` } }).catch(() => {
    throw noAnswer();
  });
  if (response.ok) return response;
  if (response.status === 401 && session.who) signOut('The server no longer accepts your token.');
  const fields = await response.json().catch(() => ({ reason: 'no-answer', detail: `HTTP ${response.status}` }));
  throw new Problem({ ...fields, status: response.status });
}

/** Returns the JSON of a successful answer. */
export async function send(method, route, options) {
  const response = await request(method, route, options);
  return response.status === 204 ? null : response.json().catch(() => {
    throw noAnswer();
  });
}

export const get = (route, query) => send('GET', route, { query, signal: AbortSignal.timeout(READ_TIMEOUT_MS) });

/** Returns the items of every page of a list. */
export async function list(route) {
  const items = [];
  let cursor;
  do {
    const page = await get(route, { cursor });
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return items;
}

/** Opens a WebSocket. The token goes as a subprotocol, since a browser cannot set its headers. */
export function openSocket(route) {
  const url = new URL(`v1/${route}`, document.baseURI);
  url.protocol = url.protocol.replace('http', 'ws');
  const token = btoa(String.fromCharCode(...new TextEncoder().encode(session.token))).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
  return new WebSocket(url, ['crosspatch', `bearer.${token}`]);
}
