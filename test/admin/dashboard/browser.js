/** The machine's Chromium, headless, and kept from calling home. */
import { chromium } from 'playwright-core';
import { programOnPath } from '../../lab/binaries.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

export function launchOptions() {
  return { executablePath: process.env.CHROMIUM ?? programOnPath('chromium'), args: QUIET };
}

/** It closes with the lab. */
export async function startBrowser(lab) {
  return lab.own(await chromium.launch(launchOptions()));
}

/** With the login in it, as users bookmark it. */
export const addressOf = ({ login, ports }) => `http://${login.user}:${login.password}@127.0.0.1:${ports.admin}/`;
