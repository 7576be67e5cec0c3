import { z } from 'zod';
import type { ConnectionView } from '../../../gateway/messages.ts';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import { DIRECT } from '../../../routing/rule.ts';
import { found, searchIn } from './search.ts';

export const connectionsQuery = z.strictObject({
  search: searchIn('destination, user, client, rule, pool, exit or upstream', 300),
  limit: z.coerce.number().int().min(1).optional().describe('Only the newest so many, with `total` and `matching`'),
});
type Query = z.output<typeof connectionsQuery>;

export interface ConnectionsView {
  /** The counts come only with a limit. */
  total?: number;
  matching?: number;
  /** Newest first. */
  connections: ConnectionView[];
}

/** `open` is in the gateway's order, oldest first. */
export function connectionsOf(open: ConnectionView[], { search, limit }: Query): ConnectionsView {
  const matching = found(open, search, (each) => {
    const { id, name, user, client, rule, pool, exit, upstream } = each;
    return [id, formatEndpoint(each), name, user, client, rule, pool ?? DIRECT, exit, upstream];
  }).toReversed();
  if (limit === undefined) return { connections: matching };
  return { total: open.length, matching: matching.length, connections: matching.slice(0, limit) };
}
