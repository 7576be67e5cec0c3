import { z } from 'zod';
import { publicHost } from '../../../config/profile/sections/share.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { findUser, givenFields, loginWarnings, passwordFor } from '../../../users/edits.ts';
import { linksOf, type Links } from '../../../users/links.ts';
import { KEEP_DAYS } from '../../../users/usage.ts';
import { usageOf } from '../responses/usage.ts';
import { userView, type UserView } from '../responses/users.ts';
import { count, plainRoute, route } from '../route.ts';

const byName = z.object({ name: z.string() });
const seenFrom = byName.extend({ host: publicHost.optional().describe('The public host to put in the links') });

export interface AddedUser extends UserView {
  /** Only one that was made up is shown, and only here. */
  password?: string;
  warnings: string[];
}

export type LinksView = Links & { qr_svg: string };

export const userRoutes = [
  plainRoute('GET /api/users', 'Every user, with their usage', async (supervisor) => {
    await supervisor.metering.poll();
    return supervisor.state.setup.config.users.map((user) => userView(user, supervisor.state));
  }),
  route(
    'POST /api/users',
    'Add a user; answers once they can connect',
    givenFields.extend(byName.shape),
    async (supervisor, { name, ...given }): Promise<AddedUser> => {
      const warnings = loginWarnings(supervisor.state.setup.config.needsLogin);
      const password = passwordFor(given);
      await supervisor.changeUsers({ type: 'add', name, fields: { ...given, ...(password && { password }) } });
      return { ...viewOf(supervisor, name), password, warnings };
    },
  ),
  route(
    'PATCH /api/users/:name',
    'Change a user; null clears a field',
    givenFields.extend({ ...byName.shape, reset_usage: z.boolean().optional() }),
    async (supervisor, { name, reset_usage: reset, ...fields }) => {
      await supervisor.changeUsers({ type: 'set', name, fields });
      if (reset) await supervisor.resetUsage(viewOf(supervisor, name).name);
      return viewOf(supervisor, name);
    },
  ),
  route('DELETE /api/users/:name', 'Remove a user, and end their connections', byName, async (supervisor, { name }) => {
    await supervisor.changeUsers({ type: 'remove', name });
    return { message: `${name} is removed` };
  }),
  route('GET /api/users/:name/link', "A user's links and subscription URL, with a QR code", seenFrom, linkOf),
  route(
    'POST /api/users/:name/revoke',
    'Replace their share link and subscription URL',
    seenFrom,
    async (supervisor, input) => {
      await supervisor.changeUsers({ type: 'revoke', name: input.name });
      return linkOf(supervisor, input);
    },
  ),
  plainRoute('DELETE /api/login', 'Stop asking for a password, once no user is left', async (supervisor) => {
    await supervisor.changeUsers({ type: 'unlock' });
    return { message: 'the proxy ports no longer ask for a password' };
  }),
  route(
    'GET /api/usage',
    'What users, upstreams and subscriptions have moved, by day',
    z.object({ days: count(KEEP_DAYS, 30) }),
    async (supervisor, { days }) => {
      await supervisor.metering.poll();
      return usageOf(supervisor.state.ledger, days);
    },
  ),
];

function viewOf({ state }: Supervisor, name: string): UserView {
  return userView(findUser(state.setup.config.users, name), state);
}

async function linkOf({ state, layout }: Supervisor, { name, host }: z.output<typeof seenFrom>): Promise<LinksView> {
  const { config } = state.setup;
  const links = linksOf(config, findUser(config.users, name), { asked: host, machine: layout.machine });
  const { default: qr } = await import('qrcode');
  return { ...links, qr_svg: await qr.toString(links.link, { type: 'svg' }) };
}
