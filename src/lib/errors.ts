/** What kind of failure it was. The CLI turns a code into an exit status and the API into an HTTP status. */
export type ErrorCode = 'bad_input' | 'not_found' | 'conflict' | 'unavailable' | 'failed';

/** A failure whose message is written for the user: it names the place and the cause, and holds no secret. */
export class ExitpoolError extends Error {
  override readonly name = 'ExitpoolError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** For where an expression is wanted. */
export function refuse(message: string): never {
  throw new ExitpoolError('bad_input', message);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `ENOENT`-style code of a system error. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function isDiskFull(error: unknown): boolean {
  return systemCode(error) === 'ENOSPC' || systemCode(error) === 'EDQUOT';
}
