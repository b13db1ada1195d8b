-- Starts `rplc lsp` for .rpl and .gtrs buffers. Works from Neovim 0.7 on, and needs no other plugin.

local M = {}

---@class rplc.Options
---@field path? string The executable; by default `rplc` on the PATH.
---@field settings? table The server's settings, such as `{ timeout = 5, deadlock = true }`.
---@field on_attach? fun(client: table, buffer: integer)

---@type integer|nil
local client_id

---@param buffer integer
---@param options rplc.Options
local function attach(buffer, options)
  local path = options.path or "rplc"
  if vim.fn.executable(path) == 0 then
    local remedy = "Install it with `cargo install --path .` in the rplc sources, or pass `path` to setup()."
    vim.notify_once(("`%s` was not found. %s"):format(path, remedy), vim.log.levels.ERROR)
    return
  end
  local config = { name = "rplc", cmd = { path, "lsp" }, init_options = options.settings, on_attach = options.on_attach }
  if vim.lsp.start then
    -- One server has all files, since a program's imports can lie anywhere.
    local function is_ours(client)
      return client.name == "rplc"
    end
    vim.lsp.start(config, { bufnr = buffer, reuse_client = is_ours })
  else
    if not (client_id and vim.lsp.get_client_by_id(client_id)) then
      client_id = vim.lsp.start_client(config)
    end
    vim.lsp.buf_attach_client(buffer, client_id)
  end
  if vim.lsp.inlay_hint then
    vim.lsp.inlay_hint.enable(true, { bufnr = buffer })
  end
end

---The latest `rplc/status` of each file.
---@type table<string, table>
local statuses = {}

---@param buffer integer
---@return table|nil status The status of the buffer's present text.
local function status_of(buffer)
  local status = statuses[vim.uri_from_bufnr(buffer)]
  return status and status.version == vim.lsp.util.buf_versions[buffer] and status or nil
end

---For the status line: "1 violated, 2 proved", "verifying", or nothing.
---@return string
function M.status()
  local status = status_of(vim.api.nvim_get_current_buf())
  return status and (status.state == "verifying" and "verifying" or status.summary) or ""
end

---Puts the counterexample of the violated check nearest to the cursor in the quickfix list.
function M.counterexample()
  local status, line = status_of(vim.api.nvim_get_current_buf()), vim.fn.line(".") - 1
  local nearest, least = nil, math.huge
  for _, check in ipairs(status and status.checks or {}) do
    local distance = math.abs(check.location.range.start.line - line)
    if check.verdict == "violated" and distance < least then
      nearest, least = check, distance
    end
  end
  if not nearest then
    vim.notify("No check in this file is known to be violated.")
    return
  end
  local items = {}
  for _, step in ipairs(vim.list_extend(vim.deepcopy(nearest.steps), { nearest })) do
    local filename = vim.uri_to_fname(step.location.uri)
    table.insert(items, { filename = filename, lnum = step.location.range.start.line + 1, text = step.message })
  end
  vim.fn.setqflist({}, " ", { title = nearest.message, items = items })
  vim.cmd("copen | cfirst")
end

---@param options? rplc.Options
function M.setup(options)
  options = vim.tbl_deep_extend("force", options or {}, { settings = { status = true } })
  vim.lsp.handlers["rplc/status"] = function(_, status)
    statuses[vim.uri_from_fname(vim.uri_to_fname(status.uri))] = status
    vim.cmd("redrawstatus")
  end
  vim.api.nvim_create_autocmd("FileType", {
    group = vim.api.nvim_create_augroup("rplc", {}),
    pattern = { "rpl", "gtrs" },
    callback = function(event)
      attach(tonumber(event.buf), options)
    end,
  })
  vim.api.nvim_create_user_command("RplcCounterexample", M.counterexample, {})
  vim.api.nvim_create_user_command("RplcVerify", function()
    vim.lsp.buf_request(0, "workspace/executeCommand", { command = "rplc.verify", arguments = { vim.uri_from_bufnr(0) } })
  end, {})
end

return M
