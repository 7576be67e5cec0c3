import { z } from 'zod';
import { ExitpoolError } from '../../../lib/errors.ts';
import { connectionsOf, connectionsQuery } from '../responses/connections.ts';
import { route } from '../route.ts';

export const connectionRoutes = [
  route('GET /api/connections', 'The open connections, newest first', connectionsQuery, async ({ gateway }, query) =>
    connectionsOf((await gateway.call('list', {})).connections, query),
  ),
  route(
    'DELETE /api/connections/:id',
    'Close a connection',
    z.strictObject({ id: z.string() }),
    async ({ gateway }, { id }) => {
      const { closed } = await gateway.call('close', { id });
      if (!closed) throw new ExitpoolError('not_found', `There is no connection "${id}". It may have ended.`);
      return { message: `connection ${id} is closed` };
    },
  ),
];
