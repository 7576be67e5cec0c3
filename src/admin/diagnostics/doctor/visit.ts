import type { IncomingHttpHeaders } from 'node:http';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { SECOND } from '../../../lib/units.ts';
import { probe, type HealthTarget, type ProbeFailure } from '../../../upstreams/probing/probe.ts';

/** One request and what came of it. With a `status`, the way there and back works, whatever the site said. */
export interface Visit {
  ok: boolean;
  status?: number;
  latency_ms?: number;
  failure?: ProbeFailure;
  error?: string;
  /** How far this machine's clock is ahead of the site's. */
  skew_ms?: number;
  /** The URL that gave this outcome, where it is not the one that was asked for. It has no query. */
  final_url?: string;
}

const MAX_WAIT_MS = 10 * SECOND;

/** The profile's timeout, but no longer than someone at a terminal will wait. */
export function timeoutOf(health: { timeout: number }): number {
  return Math.min(health.timeout, MAX_WAIT_MS);
}

export async function visit(
  dial: Dial,
  target: HealthTarget,
  timeoutMs: number,
  onHeaders?: (headers: IncomingHttpHeaders) => void,
): Promise<Visit> {
  const startedAt = performance.now();
  let answer: Partial<Visit> = {};
  const result = await probe(dial, target, {
    timeoutMs,
    onAnswer({ statusCode: status, headers }) {
      answer = { status, latency_ms: Math.round(performance.now() - startedAt), skew_ms: skewOf(headers) };
      onHeaders?.(headers);
    },
  });
  return result.ok ? { ok: true, ...answer } : { ok: false, ...answer, failure: result.failure, error: result.error };
}

/** A cache keeps the Date of the first answer, and says in Age how old that is. */
export function skewOf({ date, age }: { date?: string; age?: string }, now = Date.now()): number | undefined {
  const theirs = Date.parse(date ?? '') + (Number(age) || 0) * SECOND;
  return Number.isNaN(theirs) ? undefined : now - theirs;
}

/** A Trojan server hands a wrong password to its web server, whose 400 then looks like the site's answer. */
export function cameThrough({ protocol }: { protocol: string }, { status }: Pick<Visit, 'status'>): boolean {
  return status !== undefined && !(protocol === 'trojan' && status === 400);
}
