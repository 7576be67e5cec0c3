import { refuse } from '../../../lib/errors.ts';
import { fieldText, jsonObject, type Fields } from './fields.ts';

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** HTTP headers that were given as a JSON object. */
export function headersIn(text: string | undefined, fields: Fields): [name: string, value: string][] {
  const headers: [string, string][] = [];
  for (const [name, given] of Object.entries((text && (jsonObject(text) ?? fields.ignore('headers'))) || {})) {
    const value = fieldText(given);
    if (!value) continue;
    if (!HEADER_NAME.test(name) || /\p{Cc}/u.test(value)) refuse('a transport header is not valid');
    headers.push([name, value]);
  }
  return headers;
}
