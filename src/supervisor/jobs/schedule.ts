import { schedule, type ScheduledTask } from 'node-cron';
import { SECOND } from '../../lib/units.ts';

const JUMP_MS = 5 * SECOND;

/**
 * A cron task whose schedule a reload may change. Call `follow` every second or so. node-cron waits on a timer that
 * knows of no sleep, and after a jump of the clock it walks through every run in between or sits out the difference.
 * So the task is made anew then, and the runs that were missed are made up for with one.
 */
export function cronFollowing(expression: () => string | undefined, due: () => void): { follow(): void; stop(): void } {
  let current: { expression?: string; task?: ScheduledTask; offset: number; nextAt?: number } = { offset: 0 };
  const stop = (): void => void current.task?.destroy();
  return {
    stop,
    follow() {
      const [wanted, offset] = [expression(), Date.now() - performance.now()];
      const hasJumped = Math.abs(offset - current.offset) > JUMP_MS;
      if (hasJumped && Date.now() >= (current.nextAt ?? Infinity)) due();
      if (hasJumped || wanted !== current.expression) {
        stop();
        current = { expression: wanted, offset, task: wanted === undefined ? undefined : schedule(wanted, due) };
        current.task?.on('execution:missed', due);
      }
      if (Date.now() >= (current.nextAt ?? 0)) current.nextAt = current.task?.getNextRun()?.getTime();
    },
  };
}
