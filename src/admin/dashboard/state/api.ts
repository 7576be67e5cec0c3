import { signal } from '@preact/signals';
import { messageOf } from '../../../lib/errors.ts';
import type { Method } from '../../api/route.ts';

export type Outcome<Answer> = { data?: Answer; error?: string };

/** Once set, nothing more is sent: each wrong login slows this address down, for the command line too. */
export const loginRefused = signal(false);

/** Gives a route's answer, or throws the API's own message. */
export async function call<Answer = { message: string }>(
  method: Method,
  path: string,
  { body, signal }: { body?: object; signal?: AbortSignal } = {},
): Promise<Answer> {
  if (loginRefused.value) throw new Error('The login is no longer accepted.');
  // A relative URL would inherit a login from the page's address, and fetch refuses those.
  const response = await fetch(location.origin + path, {
    method,
    signal,
    body: body && JSON.stringify(body),
    headers: { 'content-type': 'application/json', 'x-requested-with': 'dashboard' },
  }).catch(() => {
    throw new Error('The admin port does not answer.');
  });
  if (response.status === 401) loginRefused.value = true;
  // A body that is no JSON is reported below, by its status.
  const answer: unknown = await response.json().catch(() => undefined);
  if (response.ok && answer !== undefined) return answer as Answer;
  const { error } = (answer ?? {}) as { error?: { message: string } };
  throw new Error(error?.message ?? `The admin port gave no usable answer (status ${response.status}).`);
}

export function outcomeOf<Answer>(request: Promise<Answer>): Promise<Outcome<Answer>> {
  return request.then((data) => ({ data })).catch((error: unknown) => ({ error: messageOf(error) }));
}

/** A template tag that encodes its values, so that a name stays one part of the URL. */
export function url(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}
