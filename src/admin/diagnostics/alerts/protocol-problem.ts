import { plural, someOf } from '../../../lib/text.ts';
import { recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { spokenIn, wrongProtocolCause, type Spoken } from '../../../upstreams/probing/wrong-protocol.ts';
import type { Problem } from './kinds.ts';

/** Servers that last failed because their list names no protocol, and another than theirs was assumed. */
export function protocolProblem(state: Snapshot): Problem | undefined {
  const wrong = new Map<string, readonly string[]>();
  let spoken: Spoken | undefined;
  const note = ({ id, subscriptions }: Pick<ListedUpstream, 'id' | 'subscriptions'>, error?: string): void => {
    const found = error && spokenIn(error);
    if (found && found === (spoken ??= found)) wrong.set(id, subscriptions);
  };
  for (const { id, upstream } of state.intent.exits) note(upstream, state.byExit.get(id)?.health.error);
  for (const [pool, members] of state.setup.members) {
    for (const { upstream } of members)
      if (upstream.dial.reveal().protocolAssumed) note(upstream, recordOf(state, pool, upstream.id)?.lastError);
  }
  if (!spoken) return undefined;
  const lists = someOf([...new Set([...wrong.values()].flat())]) || 'the profile';
  const message = `${plural(wrong.size, 'upstream')} of ${lists} failed with the ${wrongProtocolCause(spoken)}`;
  return { kind: 'wrong_protocol', subject: 'protocol', severity: 'warn', message, afterMs: 0 };
}
