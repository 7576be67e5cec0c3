/** Apart from the connection, so that a supervisor without Redis need not load its client. */
import { messageOf } from '../../lib/errors.ts';

/** Redis has answered, and said no. */
export function isRefusal(error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError';
}

/** Without the client library's advice, or the place in a script. */
export function causeIn(error: unknown): string {
  if (error instanceof Error && error.name === 'MaxRetriesPerRequestError') return 'the connection was lost';
  return messageOf(error)
    .replace(/^NOAUTH .*/s, 'it asks for a password')
    .replace(/ script: \w+, on @user_script.*/s, '')
    .replace(/\.$/, '');
}
