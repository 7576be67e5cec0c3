import { barOf, type Bar } from '../../users/access.ts';
import { log, type Turn } from './turn.ts';

const REASONS: Record<Bar, string> = {
  disabled: 'is disabled',
  expired: 'has expired',
  over_quota: 'has used up their quota',
};

/** Bars the users who may not connect now, and lets the others back in. */
export function followUsers(turn: Turn): void {
  const { intent, ledger, setup } = turn.state;
  const before = new Map(intent.barred?.map(({ name, why }) => [name, why]));
  const barred = setup.config.users.flatMap((user) => {
    const { name } = user;
    const why = barOf(user, ledger, turn.now, before.get(name));
    if (why !== before.get(name))
      log(turn, undefined, `the user ${name} ${why ? `${REASONS[why]}, and is cut off` : 'may connect again'}`);
    return why ? { name, why } : [];
  });
  intent.barred = barred.length > 0 ? barred : undefined;
}
