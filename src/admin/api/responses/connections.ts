import { z } from 'zod';
import type { ConnectionView } from '../../../gateway/messages.ts';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import { DIRECT } from '../../../routing/rule.ts';

export const connectionsQuery = z.strictObject({
  search: z
    .string()
    .max(300)
    .default('')
    .describe('Words that the destination, user, client, rule, pool, exit or upstream must hold'),
  limit: z.coerce.number().int().min(1).optional().describe('Only the newest so many, with `total` and `matching`'),
});

export interface ConnectionsView {
  /** The counts come only with a limit. */
  total?: number;
  matching?: number;
  /** Newest first. */
  connections: ConnectionView[];
}

/** `open` is in the gateway's order, oldest first. */
export function connectionsOf(
  open: ConnectionView[],
  { search, limit }: z.output<typeof connectionsQuery>,
): ConnectionsView {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  const matching = (words.length > 0 ? open.filter((each) => holds(each, words)) : open).toReversed();
  if (limit === undefined) return { connections: matching };
  return { total: open.length, matching: matching.length, connections: matching.slice(0, limit) };
}

function holds(connection: ConnectionView, words: string[]): boolean {
  const { id, name, user, client, rule, pool, exit, upstream } = connection;
  const text = [formatEndpoint(connection), name, user, client, rule, pool ?? DIRECT, exit, upstream]
    .join(' ')
    .toLowerCase();
  return words.every((word) => text.includes(word) || word === id);
}
