import { isDown } from '../../../cluster/topology/intent.ts';
import { median } from '../../../lib/numbers.ts';
import { plural } from '../../../lib/text.ts';
import { formatDuration } from '../../../lib/units.ts';
import { statsOf } from '../../../supervisor/policy/health/record.ts';
import { recordOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { Alert } from './alerts.ts';
import { KINDS } from './kinds.ts';

export interface Verdict {
  level: 'ok' | Alert['severity'];
  blame: (typeof KINDS)[keyof typeof KINDS] | null;
  text: string;
}

/** One line on whether the uplink, a server or the plan is at fault. `firing` has the gravest first. */
export function verdictOf(state: Snapshot, firing: Alert[]): Verdict {
  const serving = state.intent.exits.filter(({ phase, hold }) => phase.status === 'running' && !hold);
  const serves = `${plural(serving.length, 'exit')} ${serving.length === 1 ? 'serves' : 'serve'}`;
  const [gravest, ...others] = firing;
  if (gravest) {
    const { severity: level, kind, message } = gravest;
    const rest = [level === 'warn' && serves, others.length > 0 && plural(others.length, 'more alert')].filter(Boolean);
    const text = `${message.replace(/^(the|no|all) /, (word) => word.charAt(0).toUpperCase() + word.slice(1))}.`;
    return { level, blame: KINDS[kind], text: rest.length > 0 ? `${text} ${rest.join('; ')}.` : text };
  }
  if (serving.length === 0) {
    const hasServed = state.intent.exits.some(isDown);
    const text = `${hasServed ? 'No exit answers' : 'No exit serves yet'}: looking for servers that do.`;
    return { level: hasServed ? 'critical' : 'warn', blame: null, text };
  }
  const latency = median(
    serving.flatMap(({ pool, upstream }) => statsOf(recordOf(state, pool, upstream.id)).recentMs ?? []),
  );
  const speed = latency === undefined ? '' : `, at ${formatDuration(latency)}`;
  return {
    level: 'ok',
    blame: null,
    text: `All is well: ${serves}${speed}. If a site is slow, the site is the likely cause.`,
  };
}
