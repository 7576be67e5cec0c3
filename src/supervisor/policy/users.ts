import { barOf, standingBar, type Bar } from '../../users/access.ts';
import { renewalOf } from '../../users/period.ts';
import { claimAccount } from '../../users/usage.ts';
import { log, type Turn } from './turn.ts';

const REASONS: Record<Bar, string> = {
  disabled: 'is disabled',
  expired: 'has expired',
  over_quota: 'has used up their quota',
};

/** Bars the users who may not connect now, and lets the others back in. */
export function followUsers(turn: Turn): void {
  const { intent, ledger, setup } = turn.state;
  ledger.timeZone = setup.config.routing.timezone;
  const before = new Map(intent.barred?.map((each) => [each.name.toLowerCase(), each]));
  const barred = setup.config.users.flatMap((user) => {
    const { name } = user;
    claimAccount(ledger, user);
    const was = before.get(name.toLowerCase());
    const why = barOf(user, ledger, turn.now, standingBar(was, turn.now));
    if (why !== was?.why)
      log(turn, undefined, `the user ${name} ${why ? `${REASONS[why]}, and is cut off` : 'may connect again'}`);
    const until = why === 'over_quota' ? renewalOf(user.quota?.period, ledger.timeZone, turn.now) : undefined;
    return why ? { name, why, until } : [];
  });
  intent.barred = barred.length > 0 ? barred : undefined;
}
