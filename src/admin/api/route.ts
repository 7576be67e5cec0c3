import { z } from 'zod';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import type { Monitor } from '../diagnostics/monitor.ts';

export type Method = 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
export type RequestLine = `${Method} /${string}`;
type PlainHandler = (supervisor: Supervisor, monitor: Monitor) => unknown;
type Schema = Partial<Record<'params' | 'querystring' | 'body', z.ZodObject>>;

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
  request: RequestLine,
  summary: string,
  input: Input,
  handle: (supervisor: Supervisor, input: z.output<Input>, monitor: Monitor) => unknown,
): Route {
  const [method, path] = request.split(' ') as [Method, string];
  return { method, path, summary, input, handle };
}

/** One that takes no input. */
export function plainRoute(request: RequestLine, summary: string, handle: PlainHandler): Route {
  const [method, path] = request.split(' ') as [Method, string];
  return { method, path, summary, handle: (supervisor, _, monitor) => handle(supervisor, monitor) };
}

export function count(most: number, byDefault: number): z.ZodDefault<z.ZodCoercedNumber> {
  return z.coerce.number().int().min(1).max(most).default(byDefault);
}

/** Parts a route's input by where a request carries it. Fastify checks requests by this, and describes them by it too. */
export function schemaOf({ method, path, input }: Route): Schema {
  if (!input) return {};
  const inPath: Record<never, true> = Object.fromEntries((path.match(/(?<=:)\w+/g) ?? []).map((name) => [name, true]));
  const rest = input.omit(inPath);
  const hasBody = method !== 'GET' && method !== 'DELETE' && Object.keys(rest.shape).length > 0;
  return { params: input.pick(inPath), [hasBody ? 'body' : 'querystring']: rest };
}
