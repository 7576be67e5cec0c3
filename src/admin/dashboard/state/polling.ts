import { signal } from '@preact/signals';
import { useEffect, useState } from 'preact/hooks';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { call, loginRefused, outcomeOf, type Outcome } from './api.ts';

const WHILE_HIDDEN_MS = MINUTE;
const AFTER_FAILURE_MS = 2 * SECOND;
const TIMEOUT_MS = 8 * SECOND;

const round = signal(0);

/** Has everything on the page ask again now. */
export function refresh(): void {
  round.value++;
}

document.addEventListener('visibilitychange', () => document.hidden || refresh());

/** The latest answer outlasts a failure. */
export function usePolled<Answer>(path: string, everyMs: number): Outcome<Answer> {
  const [polled, setPolled] = useState<Outcome<Answer>>({});
  useEffect(() => {
    if (loginRefused.value) return undefined;
    let ended = false;
    let timer: number | undefined;
    async function poll(): Promise<void> {
      const outcome = await outcomeOf(call<Answer>('GET', path, { signal: AbortSignal.timeout(TIMEOUT_MS) }));
      if (ended) return;
      setPolled(({ data }) => ({ data, ...outcome }));
      const pause = outcome.error ? AFTER_FAILURE_MS : everyMs;
      timer = window.setTimeout(() => void poll(), document.hidden ? Math.max(pause, WHILE_HIDDEN_MS) : pause);
    }
    void poll();
    return () => {
      ended = true;
      clearTimeout(timer);
    };
  }, [path, everyMs, round.value, loginRefused.value]);
  return polled;
}
