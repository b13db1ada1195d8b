-- A headless session for the test suite, which reads what it prints. The files are in the current folder.

---@param text string
local function say(text)
  io.stdout:write(text, "\n")
end

---Waits for an error with the code, and prints its line.
---@param code string A pattern.
local function await(code)
  local found
  vim.wait(60000, function()
    for _, diagnostic in ipairs(vim.diagnostic.get(0, { severity = vim.diagnostic.severity.ERROR })) do
      found = tostring(diagnostic.code):match(code) and diagnostic or found
    end
    return found ~= nil
  end, 20)
  say(("error on line %d: %s"):format(found.lnum + 1, found.message))
end

local succeeded, why = pcall(function()
  require("rplc").setup({ path = vim.env.RPLC })
  vim.cmd("edit program.rpl")
  say(vim.fn.synIDattr(vim.fn.synID(1, 1, true), "name") == "rplDeclaration" and "highlighted" or "plain")
  local function lines()
    return vim.api.nvim_buf_get_lines(0, 0, -1, true)
  end
  local tidy = lines()
  vim.cmd("silent %left | silent normal! gg=G")
  say(vim.deep_equal(lines(), tidy) and "indented" or table.concat(lines(), "\n"))
  await("^E0")
  vim.cmd("%substitute/true/1/")
  await("assertion")
  assert(vim.wait(60000, function()
    return require("rplc").status():match("violated")
  end, 20))
  vim.cmd("RplcCounterexample")
  vim.cmd("clast")
  say("the counterexample ends on line " .. vim.fn.line("."))
  vim.cmd("edit! system.gtrs")
  await("^E1")
end)
if not succeeded then
  say(why)
end
vim.cmd("qall!")
