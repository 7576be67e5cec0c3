/** A certificate authority for the lab. It is kept in the cache folder, so that stand-in images can trust it too. */
import * as x509 from '@peculiar/x509';
import { createPrivateKey, KeyObject, webcrypto } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { dirname, join } from 'node:path';
import { CACHE } from './binaries.js';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const SUBJECT = 'CN=exitpool lab';
const VALIDITY = { notBefore: new Date('2020-01-01'), notAfter: new Date('2049-01-01') };

export const CA_FILE = join(CACHE, 'lab-authority', 'ca.pem');
const KEY_FILE = join(dirname(CA_FILE), 'key.pem');

/** The environment in which Node and the cores trust the lab. */
export const TRUST_ENV = { NODE_EXTRA_CA_CERTS: CA_FILE, SSL_CERT_FILE: CA_FILE };

const newKeys = () => webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
const keyToPem = (key) => KeyObject.from(key).export({ type: 'pkcs8', format: 'pem' });

let loading;

/** `{ ca, signingKey }`, made on first use. */
export function authority() {
  return (loading ??= loadAuthority());
}

/** `{ cert, key }` in PEM, for these host names and addresses. */
export async function issueCertificate(names) {
  const [{ signingKey }, keys] = await Promise.all([authority(), newKeys()]);
  const alternatives = names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }));
  const certificate = await x509.X509CertificateGenerator.create({
    ...VALIDITY,
    subject: 'CN=exitpool lab server',
    issuer: SUBJECT,
    publicKey: keys.publicKey,
    signingKey,
    signingAlgorithm: ALGORITHM,
    extensions: [new x509.SubjectAlternativeNameExtension(alternatives)],
  });
  return { cert: `${certificate.toString('pem')}\n`, key: keyToPem(keys.privateKey) };
}

async function loadAuthority() {
  if (!existsSync(CA_FILE)) await createAuthority();
  const der = createPrivateKey(await readFile(KEY_FILE)).export({ type: 'pkcs8', format: 'der' });
  const signingKey = await webcrypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign']);
  return { ca: await readFile(CA_FILE, 'utf8'), signingKey };
}

async function createAuthority() {
  const keys = await newKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...VALIDITY,
    name: SUBJECT,
    keys,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ],
  });
  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${dirname(CA_FILE)}-`);
  await writeFile(join(draft, 'ca.pem'), `${certificate.toString('pem')}\n`);
  await writeFile(join(draft, 'key.pem'), keyToPem(keys.privateKey), { mode: 0o600 });
  // The rename fails when another process got there first; then its authority is the one.
  await rename(draft, dirname(CA_FILE)).catch(() => rm(draft, { recursive: true }));
}
