import { z } from 'zod';
import { editUsers } from '../../../config/user-layer.ts';
import { publicHost } from '../../../config/profile/sections/share.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { givenFields } from '../../../users/edits.ts';
import type { Links } from '../../../users/links.ts';
import { KEEP_DAYS } from '../../../users/usage.ts';
import { FIELD_NAMES } from '../../../users/user.ts';
import { UserCommands } from '../../user-commands.ts';
import { usageOf } from '../responses/usage.ts';
import { count, plainRoute, route } from '../route.ts';

const byName = z.object({ name: z.string() });
const seenFrom = byName.extend({ host: publicHost.optional().describe('The public host to put in the links') });

export type LinksView = Links & { qr_svg: string };

export const userRoutes = [
  route(
    'GET /api/users',
    'Every user, with their usage',
    z.object({ removed: z.stringbool().optional().describe("Also the profile's users who were removed") }),
    async (supervisor, { removed }) => {
      await supervisor.metering.poll();
      return commandsOn(supervisor).list(removed);
    },
  ),
  route(
    'POST /api/users',
    'Add a user; answers once they can connect',
    givenFields.extend(byName.shape),
    (supervisor, { name, ...given }) => commandsOn(supervisor).add(name, given),
  ),
  route(
    'PATCH /api/users/:name',
    'Change a user; null clears a field',
    givenFields.extend({ ...byName.shape, reset_usage: z.boolean().optional() }),
    async (supervisor, { name, reset_usage: reset, ...fields }) => {
      const users = commandsOn(supervisor);
      if (reset) {
        // First, or a smaller quota would cut them off for a moment. But not for an edit that will be refused.
        const { storedUsers, profile } = supervisor.loader.layers;
        editUsers(storedUsers, profile, { type: 'set', name, fields });
        await supervisor.resetUsage(users.details(name).name);
      }
      return users.set(name, fields);
    },
  ),
  route('DELETE /api/users/:name', 'Remove a user, and end their connections', byName, (supervisor, { name }) =>
    commandsOn(supervisor).remove(name),
  ),
  route(
    'DELETE /api/users/:name/overrides',
    "Undo the changes to one of the profile's users, or their removal",
    z.strictObject({ ...byName.shape, field: z.enum(FIELD_NAMES).optional().describe('Only this one') }),
    (supervisor, { name, field }) => commandsOn(supervisor).restore(name, field),
  ),
  route(
    'GET /api/users/:name/link',
    "A user's links and subscription URL, with a QR code",
    seenFrom,
    (supervisor, { name, host }) => commandsOn(supervisor).links(name, host).then(withQrCode),
  ),
  route(
    'POST /api/users/:name/revoke',
    'Replace their links and subscription URL, and their password if the links held it',
    seenFrom,
    (supervisor, { name, host }) => commandsOn(supervisor).revoke(name, host).then(withQrCode),
  ),
  plainRoute('DELETE /api/login', 'Stop asking for a password, once no user is left', (supervisor) =>
    commandsOn(supervisor).unlock(),
  ),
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

function commandsOn(supervisor: Supervisor): UserCommands {
  return new UserCommands({
    read() {
      const { state, loader } = supervisor;
      return { profile: loader.layers.profile, config: state.setup.config, usage: state };
    },
    change: (edit) => supervisor.changeUsers(edit),
    machine: supervisor.layout.machine,
  });
}

async function withQrCode(links: Links): Promise<LinksView> {
  const { default: qr } = await import('qrcode');
  return { ...links, qr_svg: await qr.toString(links.link, { type: 'svg' }) };
}
