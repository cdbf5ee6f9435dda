// Code that does what the button "Render and download" does.

/**
 * @typedef {object} Job
 * @property {string} gateway Its URL, with a slash at the end.
 * @property {boolean} needsToken
 * @property {string} filter
 * @property {Record<string, string>} flags
 * @property {string} input @property {string} output The files' names.
 */

/** @param {Job} job */
const urlOf = ({ gateway, filter, flags }) =>
  `${gateway}v1/convolve?${new URLSearchParams({ filter, ...flags })}`;

/** @param {string} word */
const forShell = (word) => (/^[\w.@/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

const quoted = JSON.stringify;

/** @type {Record<string, (job: Job) => (string | false)[]>} Each gives the lines. */
const LANGUAGES = {
  curl: (job) => [
    `curl --fail ${forShell(urlOf(job))} \\`,
    job.needsToken && `  -H "Authorization: Bearer $FALTUNG_TOKEN" \\`,
    `  --data-binary ${forShell(`@./${job.input}`)} -o ${forShell(`./${job.output}`)}`,
  ],
  python: (job) => [
    `import ${job.needsToken ? "os, " : ""}pathlib, urllib.request`,
    `url = ${quoted(urlOf(job))}`,
    `request = urllib.request.Request(url, pathlib.Path(${quoted(job.input)}).read_bytes())`,
    job.needsToken &&
      `request.add_header("Authorization", "Bearer " + os.environ["FALTUNG_TOKEN"])`,
    `pathlib.Path(${quoted(job.output)}).write_bytes(urllib.request.urlopen(request).read())`,
  ],
  javascript: (job) => [
    `import { readFile, writeFile } from "node:fs/promises";`,
    `import { Client } from "faltung";`,
    `const client = new Client(${quoted(job.gateway)}${job.needsToken ? ", { token: process.env.FALTUNG_TOKEN }" : ""});`,
    `const flags = ${quoted(job.flags)};`,
    `const result = await client.apply(${quoted(job.filter)}, await readFile(${quoted(job.input)}), flags);`,
    `await writeFile(${quoted(job.output)}, result.stream());`,
  ],
};

/** @param {string} language @param {Job} job */
export const snippetOf = (language, job) => LANGUAGES[language](job).filter(Boolean).join("\n");
