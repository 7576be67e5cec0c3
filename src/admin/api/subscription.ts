import type { FastifyInstance } from 'fastify';
import { readPublicHost } from '../../config/profile/sections/share.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { sha256 } from '../../lib/hash.ts';
import { SECOND } from '../../lib/units.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { tokenOf } from '../../users/credentials.ts';
import { linksOf } from '../../users/links.ts';
import { renewalOf } from '../../users/period.ts';
import { usedBy } from '../../users/usage.ts';

const REFRESH_HOURS = 12;

/** A user's own subscription. Its token is the login, so it stands outside the admin routes. */
export function serveSubscriptions(app: FastifyInstance, supervisor: Supervisor): void {
  app.get<{ Params: { token: string } }>('/sub/:token', { config: { open: true } }, ({ params, hostname }, reply) => {
    const { state, layout } = supervisor;
    const { config } = state.setup;
    // Hashes are compared, so the time taken tells nothing of a token.
    const offered = sha256(params.token);
    const user = config.users.find((each) => sha256(tokenOf(each)) === offered);
    if (!user) throw new ExitpoolError('not_found', 'There is no such subscription. It may have been revoked.');
    const { links } = linksOf(config, user, { machine: readPublicHost(hostname) ?? layout.machine });
    const { up, down } = usedBy(state.ledger, user.name, user.quota?.period, Date.now());
    const expire = Math.floor((user.expires ?? 0) / SECOND);
    const account = `upload=${up}; download=${down}; total=${user.quota?.bytes ?? 0}; expire=${expire}`;
    const renewal = renewalOf(user.quota?.period, state.ledger.timeZone, Date.now());
    if (renewal) reply.header('subscription-refill-date', renewal / SECOND);
    return reply
      .header('subscription-userinfo', account)
      .header('profile-update-interval', REFRESH_HOURS)
      .send(Buffer.from(`${links.join('\n')}\n`).toString('base64'));
  });
}
