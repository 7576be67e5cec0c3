import type { ConnectionsView } from '../../api/responses/connections.ts';
import type { ConnectionView } from '../../../gateway/messages.ts';

export type Connection = ConnectionView & { hasEnded?: boolean };

/** The same rows in the same places. Only their bytes change, since a longer name could make a row taller. */
export function heldInPlace(rows: Connection[], { connections, matching = 0 }: ConnectionsView): Connection[] {
  const open = new Map(connections.map((each) => [each.id, each]));
  // An answer that was cut short says nothing of those older than its last.
  const knownAfter = matching > connections.length ? (connections.at(-1)?.started_at ?? '') : '';
  return rows.map((row) => {
    const now = open.get(row.id);
    if (now) return { ...row, up_bytes: now.up_bytes, down_bytes: now.down_bytes };
    return row.started_at > knownAfter ? { ...row, hasEnded: true } : row;
  });
}
