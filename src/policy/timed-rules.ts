import { restingRules } from '../routing/time.ts';
import { tell, type Turn } from './turn.ts';

/** The entry knows no clock, so a rule with a `time` is put in and taken out of its config. */
export function followTimedRules(turn: Turn): void {
  const { intent, setup } = turn.state;
  const { rules, timezone } = setup.profile.routing;
  const [before, resting] = [intent.restingRules, restingRules(rules, timezone, turn.now)];
  intent.restingRules = resting;
  for (const { label, time } of before ? rules : []) {
    if (time && resting.includes(label) !== before!.includes(label))
      tell(
        turn,
        undefined,
        `${label} ${resting.includes(label) ? 'rests: it is outside its time' : 'applies: its time has come'}`,
      );
  }
}
