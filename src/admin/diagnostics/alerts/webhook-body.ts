/** One body for every receiver. An alert holds names from subscriptions, which must mention nobody and stay text. */
import { printable } from '../../../lib/text.ts';
import type { AlertNews } from './alerts.ts';

const DISCORD = { maxLength: 2000, suppressEmbeds: 4 };
const ZERO_WIDTH_SPACE = '\u200b';

export function webhookBody({ status, alert, at }: AlertNews, replica?: string): string {
  const opening = `exitpool ${status === 'firing' ? 'alert' : 'cleared'}: `;
  // Some services read @name and [words](address) in any text.
  const line = printable(alert.message + (replica ? ` (seen by ${replica})` : '')).replace(
    /@|\](?=\()/g,
    `$&${ZERO_WIDTH_SPACE}`,
  );
  return JSON.stringify({
    status,
    ...alert,
    replica,
    since: new Date(alert.since).toISOString(),
    at: new Date(at).toISOString(),
    // For Slack and Mattermost, which would read <...> as a link or a mention.
    text: opening + line.replace(/[&<>]/g, (sign) => `&${{ '&': 'amp', '<': 'lt', '>': 'gt' }[sign]};`),
    mrkdwn: false,
    // For Discord.
    content: opening + asCode(line, DISCORD.maxLength - opening.length),
    allowed_mentions: { parse: [] },
    flags: DISCORD.suppressEmbeds,
  });
}

/** Markdown reads nothing between backticks. */
function asCode(line: string, maxLength: number): string {
  const room = maxLength - '``'.length;
  const fitted = line.length > room ? `${line.slice(0, room - 1).replace(/\p{Surrogate}$/u, '')}…` : line;
  return `\`${fitted.replaceAll('`', "'")}\``;
}
