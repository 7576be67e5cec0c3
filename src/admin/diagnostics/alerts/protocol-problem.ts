import { plural, someOf } from '../../../lib/text.ts';
import { recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { ListedUpstream } from '../../../upstreams/listed.ts';
import { spokenIn, wrongProtocolCause } from '../../../upstreams/probing/wrong-protocol.ts';
import type { Problem } from './kinds.ts';

/** Servers that last failed because their list names no protocol, and another than theirs was assumed. */
export function protocolProblem(state: Snapshot): Problem | undefined {
  const wrong = new Map<string, Pick<ListedUpstream, 'subscriptions'>>();
  let spoken: ReturnType<typeof spokenIn>;
  for (const [pool, members] of state.setup.members) {
    for (const { upstream } of members) {
      if (!upstream.dial.reveal().protocolAssumed) continue;
      const found = spokenIn(recordOf(state, pool, upstream.id)?.lastError ?? '');
      if (found && found === (spoken ??= found)) wrong.set(upstream.id, upstream);
    }
  }
  if (!spoken) return undefined;
  const lists = [...new Set([...wrong.values()].flatMap(({ subscriptions }) => subscriptions))];
  const message = `${plural(wrong.size, 'upstream')} of ${someOf(lists) || 'the profile'} failed with the ${wrongProtocolCause(spoken)}`;
  return { kind: 'wrong_protocol', subject: 'protocol', severity: 'warn', message, afterMs: 0 };
}
