import { z } from 'zod';
import { COMPOSE_RESTART } from '../../../cluster/runtime/advice.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { statusOf } from '../responses/status.ts';
import { plainRoute, route } from '../route.ts';

export const clusterRoutes = [
  plainRoute('GET /api/status', 'The cluster at a glance', statusOf),
  // Secrets mask themselves when they become JSON.
  plainRoute('GET /api/config', 'The profile in force, with its secrets masked', ({ state }) =>
    snakeCased(JSON.parse(JSON.stringify(state.setup.config, withoutUrlSecrets))),
  ),
  plainRoute(
    'POST /api/reload',
    'Read the profile and its subscriptions again, and change what differs',
    (supervisor) => supervisor.reload(),
  ),
  route(
    'POST /api/restart',
    'Move to the code that is now installed where the running one was, and cut nothing',
    z.strictObject({
      ticket: z
        .string()
        .regex(/^[\da-f]{32}$/, 'is not a ticket of `exitpool restart`')
        .optional(),
    }),
    ({ restart }, { ticket }) => {
      if (!restart) throw new ExitpoolError('conflict', COMPOSE_RESTART);
      return restart(ticket);
    },
  ),
];

/** A health, speed-test, mirror or DoH URL may hold a login or a token. */
function withoutUrlSecrets(_: string, value: unknown): unknown {
  if (typeof value !== 'string' || !/^https?:\/\//.test(value)) return value;
  return value.replace(/\/\/[^/]*@/, '//***@').replace(/\?.*/, '?***');
}

/** Under these keys are names that users chose, which keep their spelling. */
const NAMED = new Set(['pools', 'headers', 'levels', 'ruleSets', 'groups']);

export function snakeCased(value: unknown, holdsNames = false): unknown {
  if (Array.isArray(value)) return value.map((each) => snakeCased(each));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, each]) =>
      holdsNames
        ? [key, snakeCased(each)]
        : [key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), snakeCased(each, NAMED.has(key))],
    ),
  );
}
