// The server's reasons in plain words, with what to do where that is not obvious.

import { words } from './format.js';

/** How a call ends when nothing is wrong. */
const ENDINGS = {
  'hang-time': 'Nobody talked for the hang time.',
  'last-participant-left': 'Everybody left.',
  'second-last-participant-left': 'Only one participant was left.',
  'initiator-left': 'The caller left.',
  'left': 'A participant hung up.',
  'cancelled': 'The caller hung up before it was answered.',
  'merged': 'It was merged into a regroup’s call.',
  'replaced': 'A newer call replaced it.',
  'released-by-controller': 'The system that controls the group ended it.',
  'administrator': 'An operator ended it.',
  'regroup-cancelled': 'The regroup was cancelled.',
};

const FAILURES = {
  'maximum-duration': 'The call reached its longest allowed duration.',
  'service-authorisation-failed': 'The user is not authorised for the service.',
  'too-many-affiliations': 'The user has joined as many groups as is allowed.',
  'too-many-calls': 'The user is in as many calls as is allowed.',
  'subscription-in-broadcast-call': 'A broadcast call does not say who is in it.',
  'not-authorised-for-private-calls': 'The caller may not make private calls.',
  'declined': 'The called user declined.',
  'required-members-missing': 'A member whom the group requires did not answer.',
  'unknown-group': 'There is no such group.',
  'group-disabled': 'The group is disabled.',
  'not-a-member': 'The user is not a member of the group. Add them to its members.',
  'group-is-prearranged': 'The caller asked for a chat call, but the group is prearranged.',
  'group-is-chat': 'The caller asked for a prearranged call, but this is a chat group.',
  'not-authorised-to-initiate': 'The caller may not start calls on this group.',
  'not-affiliated': 'The caller had not joined (affiliated to) the group.',
  'too-many-participants': 'The call was full.',
  'too-many-private-calls': 'The user is in as many private calls as is allowed.',
  'not-authorised-to-be-called': 'The called user may not take private calls.',
  'no-such-call': 'There is no such call. It has ended, or has left the history.',
  'not-authorised-to-subscribe': 'The user may not see who is in the call.',
  'unable-to-decrypt': 'It was encrypted, and Crosspatch cannot decrypt it.',
  'unknown-user': 'There is no such user.',
  'unknown-system': 'The ID belongs neither to this system nor to a partner.',
  'not-authorised-to-force-answer': 'The caller may not force an answer.',
  'unknown-called-party': 'There is no such user to call.',
  'not-registered': 'The user’s phone is not signed in.',
  'group-already-regrouped': 'A group is already in another regroup. Cancel that one first.',
  'invalid-combination': 'These cannot be combined in one request.',
  'not-authorised-to-regroup': 'The asker may not regroup these groups.',
  'not-authorised-to-remove-regroup': 'The asker may not cancel this regroup.',
  'unknown-regroup': 'There is no such regroup. It may have been cancelled.',
  'too-many-clients': 'The user is signed in on as many phones as is allowed.',
  'regroup-id-in-use': 'Another group or regroup has this ID.',
  'preconfigured-group-only': 'This group only lends its settings to regroups, and has no calls.',
  'alert-on-preconfigured-group': 'This group only lends its settings to regroups, and takes no alerts.',
  'regroup-in-emergency': 'The regroup is in an emergency. Clear the emergency first.',
  'not-authorised-for-alias': 'The user may not use this functional alias.',
  'not-authorised': 'The user is not allowed to do this.',
  'not-authorised-for-emergency': 'The user may not declare or cancel an emergency.',
  'group-in-emergency': 'A group is in an emergency, and cannot be regrouped until that is cleared.',
  'link-does-not-regroup': 'A talkgroup is on a link that is set not to regroup.',
  'outside-partner-domain': 'A partner spoke for somebody outside its own domain.',
  'invalid-request': 'The request is not valid.',
  'media-not-acceptable': 'The two ends have no voice codec in common.',
  'too-few-affiliated': 'Too few members had joined the group for a call to start.',
  'already-in-call': 'The user is already in this call.',
  'unreachable': 'Nobody could be reached.',
  'partner-unreachable': 'A partner system did not answer. See Links.',
  'refused-by-peer': 'The other end refused.',
  'store-unavailable': 'The server cannot save changes. Check its disk, or etcd.',
  'no-resources': 'The server ran out of media ports or another resource.',
  'shutting-down': 'The server was shutting down.',
  'transmission-skipped': 'A transmission to or from the radios was not carried.',

  'unauthenticated': 'The server does not know this token.',
  'forbidden': 'Your role may not do this.',
  'outside-token-links': 'Your token is limited to other links.',
  'too-many-requests': 'The server is limiting requests. Try again in a moment.',
  'patch-stands-at-console': 'This patch can only be released at the radio console that made it.',
  'invalid-file': 'The file cannot be read. Nothing was imported.',
  'invalid-row': 'A row is wrong. Nothing was imported.',
  'body-too-large': 'The file is too large.',
  'not-found': 'It is no longer there.',
  'already-exists': 'That name is taken.',
  'read-only': 'The configuration file declares this, so change it there.',
  'in-use': 'Something else depends on this.',
  'precondition-failed': 'Somebody changed this meanwhile. Open it again to see their change.',
  'standby': 'This node is on standby. Open the console of the active one.',
  'no-answer': 'The server did not answer.',
};

/** TS 24.380 §8.2.6.2 and §8.2.10.2. */
const FLOOR_CAUSES = {
  Deny: { 1: 'somebody else is talking', 2: 'internal error', 3: 'nobody else is in the call', 4: 'asked again too soon', 5: 'may only listen', 6: 'no resources', 7: 'the queue is full' },
  Revoke: { 1: 'nobody else is in the call', 2: 'talked for too long', 3: 'may not talk', 4: 'pre-empted', 6: 'no resources' },
};

/** Adds the meaning of a floor message's cause to a step's text. */
export function withFloorCause(text) {
  const [, message, cause] = text.match(/^Floor (Deny|Revoke) \(cause (\d+)\)$/) ?? [];
  const meaning = FLOOR_CAUSES[message]?.[cause];
  return meaning ? `${text}: ${meaning}` : text;
}

export const plainly = reason => ENDINGS[reason] ?? FAILURES[reason] ?? `${words(reason)}.`;

export const failed = call => call.state !== 'running' && !(call.state === 'ended' && (!call.reason || call.reason in ENDINGS));
