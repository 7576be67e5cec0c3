import { barOf, type Bar } from '../../users/access.ts';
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
  const before = new Map(intent.barred?.map(({ name, why }) => [name.toLowerCase(), why]));
  const barred = setup.config.users.flatMap((user) => {
    const { name } = user;
    claimAccount(ledger, user);
    const was = before.get(name.toLowerCase());
    const why = barOf(user, ledger, turn.now, was);
    if (why !== was)
      log(turn, undefined, `the user ${name} ${why ? `${REASONS[why]}, and is cut off` : 'may connect again'}`);
    return why ? { name, why } : [];
  });
  intent.barred = barred.length > 0 ? barred : undefined;
}
