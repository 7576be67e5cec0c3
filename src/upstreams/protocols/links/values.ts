/** Checks for the settings that several protocols share. */
import { isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { refuse } from '../../../lib/errors.ts';
import { printable } from '../../../lib/text.ts';
import { type Fields } from './fields.ts';
import { base64Bytes } from './syntax.ts';

const UUID = /^([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})$/i;
const UUID_LENGTH = 36;
const HOST_NAME = /^\w[\w-]*(?:\.[\w-]+)*$/;
const MAX_SHORT_ID_BYTES = 30;
const MAX_HOST_LENGTH = 253;
const KEY_BYTES = 32;

export function nameOf(fields: Fields): string {
  return printable(fields.exact('name', 'remarks', 'remark') ?? '').trim();
}

export function serverOf(fields: Fields, defaultPort?: number): { name: string; host: string; port: number } {
  const host = checkedHost(fields.text('server'));
  const port = fields.text('port');
  return {
    name: nameOf(fields),
    host,
    port: port ? checkedPort(port) : (defaultPort ?? refuse('the port is missing')),
  };
}

export function checkedHost(text: string | undefined): string {
  if (!text) refuse('the host is missing');
  if (text.length <= MAX_HOST_LENGTH && HOST_NAME.test(text)) return text.toLowerCase();
  const host = text.toLowerCase().replace(/^\[(.*)\]$/, '$1');
  if (isIPv6(host) && !host.includes('%')) return host;
  const name = (/^[ -~]*$/.test(host) ? host : domainToASCII(host)).replace(/\.$/, '');
  const valid = name.length <= MAX_HOST_LENGTH && HOST_NAME.test(name);
  return valid ? name : refuse('the host is not a valid name or address');
}

export function checkedPort(text: string): number {
  const port = /^\d+$/.test(text) ? Number(text) : 0;
  return port >= 1 && port <= 65535 ? port : refuse('the port must be a number from 1 to 65535');
}

export function uuidOf(fields: Fields, { allowShort }: { allowShort: boolean }): string {
  const id = fields.text('uuid') ?? refuse('the uuid is missing');
  if (UUID.test(id)) return id.length === UUID_LENGTH ? id : id.replace(UUID, '$1-$2-$3-$4-$5');
  if (!allowShort) refuse('the uuid is not valid');
  if (Buffer.byteLength(id) <= MAX_SHORT_ID_BYTES) return id;
  refuse(`the id is neither a UUID nor a text of at most ${MAX_SHORT_ID_BYTES} bytes`);
}

export function passwordOf(fields: Fields): string {
  return fields.exact('password') ?? refuse('the password is missing');
}

export function loginOf(fields: Fields): { username?: string; password?: string } {
  return { username: fields.exact('username'), password: fields.exact('password') };
}

export function checkedKey(text: string | undefined, label: string): Buffer {
  const key = base64Bytes(text ?? refuse(`the ${label} is missing`));
  return key?.length === KEY_BYTES ? key : refuse(`the ${label} is not ${KEY_BYTES} bytes long`);
}

/** PEM text given in place. Anything else could be a path, which a subscription must never make a core open. */
export function inlinePem(fields: Fields, ...names: string[]): string | undefined {
  const text = fields.exact(...names)?.trim();
  if (text === undefined || text.startsWith('-----BEGIN ')) return text;
  refuse(`${names[0]} must be PEM text; local files are never read`);
}
