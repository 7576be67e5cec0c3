import { createHash } from 'node:crypto';

/** The UUID that a vmess or vless id stands for. v2ray takes no short ids, so they are mapped here as Xray maps them. */
export function canonicalUuid(id: string): string {
  const digits = id.replaceAll('-', '');
  const hex = /^[0-9a-f]{32}$/i.test(digits) ? digits.toLowerCase() : uuidV5(id);
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

function uuidV5(name: string): string {
  const hash = createHash('sha1').update(Buffer.alloc(16)).update(name).digest();
  hash[6] = (hash.readUInt8(6) & 0x0f) | 0x50;
  hash[8] = (hash.readUInt8(8) & 0x3f) | 0x80;
  return hash.toString('hex', 0, 16);
}
