import type { z } from 'zod';
import { ExitpoolError } from '../../lib/errors.ts';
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
  return { method, path, summary, input, handle: (supervisor, raw, monitor) => handle(supervisor, checked(input, raw), monitor) };
}

function checked<Input extends z.ZodObject>(schema: Input | undefined, raw: unknown): z.output<Input> {
  const result = schema?.safeParse(raw);
  if (!result?.error) return result?.data as z.output<Input>;
  throw new ExitpoolError(
    'bad_input',
    result.error.issues.map(({ path, message }) => `${path.join('.') || 'the request'}: ${message}`).join('; '),
  );
}
