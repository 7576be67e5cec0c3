import type { z } from 'zod';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import type { Monitor } from '../diagnostics/monitor.ts';

export type Method = 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';

export interface Route {
  method: Method;
  /** With `:name` for a parameter. */
  path: string;
  summary: string;
  /** Path parameters, query and body, as one object. */
  input?: z.ZodObject;
  handle(supervisor: Supervisor, input: unknown, monitor: Monitor): unknown;
}

export function route<Input extends z.ZodObject>(
  request: `${Method} /${string}`,
  summary: string,
  input: Input | undefined,
  handle: (supervisor: Supervisor, input: z.output<Input>, monitor: Monitor) => unknown,
): Route {
  const [method, path] = request.split(' ') as [Method, string];
  return { method, path, summary, input, handle };
}

/** Parts a route's input by where a request carries it. Fastify checks requests by this, and describes them by it too. */
export function schemaOf({
  method,
  path,
  input,
}: Route): Partial<Record<'params' | 'querystring' | 'body', z.ZodObject>> {
  if (!input) return {};
  const inPath: Record<never, true> = Object.fromEntries((path.match(/(?<=:)\w+/g) ?? []).map((name) => [name, true]));
  const rest = input.omit(inPath);
  const hasBody = method !== 'GET' && method !== 'DELETE' && Object.keys(rest.shape).length > 0;
  return { params: input.pick(inPath), [hasBody ? 'body' : 'querystring']: rest };
}
