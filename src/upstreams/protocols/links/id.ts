import { refuse } from '../../../lib/errors.ts';
import { Fields } from './fields.ts';
import { addAuthority, addQuery, base64Text, cut, decodeName, percentDecode, splitLink } from './syntax.ts';

/** Reads vmess and vless links: `id@host:port?…`, or Shadowrocket's `base64(cipher:id@host:port)?…`. */
export function readIdLink(body: string): Fields {
  const wrapped = readWrappedLink(body);
  if (wrapped) {
    const [cipher, id] = wrapped.userinfo.includes(':') ? cut(wrapped.userinfo, ':') : ['', wrapped.userinfo];
    return wrapped.fields.set('uuid', id).set('cipher', cipher);
  }
  if (!/[@:.]/.test(cut(body, '#')[0])) refuse('the link is neither uuid@host:port nor valid base64');
  const { userinfo, fields } = splitLink(body, { portRequired: true });
  return fields.set('uuid', percentDecode(userinfo));
}

/** Reads `base64(userinfo@host:port)?query#name`. Nothing inside the base64 is percent-encoded. */
export function readWrappedLink(body: string): { userinfo: string; fields: Fields } | undefined {
  const [beforeName, name] = cut(body, '#');
  const [encoded, query] = cut(beforeName, '?');
  if (encoded.includes('@')) return undefined;
  const inner = base64Text(encoded.replace(/\/$/, ''))?.trim();
  if (!inner || !/[@:]/.test(inner)) return undefined;
  const at = inner.lastIndexOf('@');
  const fields = addAuthority(new Fields(), inner.slice(at + 1), true).set('name', decodeName(name));
  return { userinfo: inner.slice(0, Math.max(0, at)), fields: addQuery(fields, query) };
}
